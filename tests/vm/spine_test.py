"""The whole path, with the real model."""

import os

from guest import GuestTest, shares, wait_for, workers_of


class SpineTest(GuestTest):
    def test_a_model_answers_on_a_lent_core_while_tenants_move_away_and_come_back(self):
        self.model = self.real_model()
        scheduler = self.load()
        daemon = self.daemon("--lend", "scx", "--threads", "2")
        worker = workers_of(daemon.process.pid)[0]
        tenants = [self.tenant() for _ in range(3)]
        wait_for(lambda: {tenant.cpu() for tenant in tenants} == {0, 1})

        finish = self.begin_answer(daemon, prompt="Paris is", max_tokens=12)
        worker_share, *tenant_shares = shares([worker, *tenants], 1)
        places = [task.cpu() for task in [worker, *tenants]]
        self.assertTrue(daemon.call("/status")[1]["active"], "the generation ended too soon")
        report = finish()

        self.assertEqual(report["lend"], "scx")
        self.assertEqual(report["logits_hash"], os.environ["EGANG_HOST_HASH_OF_REAL_MODEL"])
        self.assertEqual(places, [1, 0, 0, 0])
        self.assertGreater(worker_share, 0.8)
        self.assertGreater(min(tenant_shares), 0.1)
        self.assertGreater(scheduler.counters()["displaced"], 0)
        wait_for(lambda: {tenant.cpu() for tenant in tenants} == {0, 1})
        self.assert_settles(lambda: sum(shares(tenants, 1)), lambda total: total > 1.6)
        self.assertEqual(scheduler.stop(), 0)
        self.assertIn("unloaded: ", scheduler.log())
