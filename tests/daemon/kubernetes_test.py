"""The manifests, against Kubernetes's schemas and against the daemon. No cluster runs them."""

import copy
import signal

from harness import ENDLESS, ROOT, TEXT, ProgramTest, wait_for

FOLDER = ROOT / "scripts/packaging/kubernetes"


class KubernetesTest(ProgramTest):
    def manifests(self, name):
        return list(self.library("yaml").safe_load_all((FOLDER / name).read_text()))

    def test_the_manifests_pass_a_strict_schema_check(self):
        validator = self.library("kubernetes_validate")
        objects = self.manifests("egangd.yaml") + self.manifests("scheduler.yaml")
        patched = copy.deepcopy(objects[2])
        (patch,) = self.manifests("borrow.patch.yaml")
        patched["spec"]["template"]["spec"] = patch["spec"]["template"]["spec"]
        for version in ("1.33", "1.37"):
            for one in [*objects, patched]:
                validator.validate(one, version, strict=True)
        patched["spec"]["template"]["spec"]["containers"][0]["livenesProbe"] = {}
        with self.assertRaises(validator.ValidationError):
            validator.validate(patched, "1.37", strict=True)

    def test_the_manifests_arguments_and_probes_fit_the_daemon(self):
        pod = self.manifests("egangd.yaml")[2]["spec"]["template"]["spec"]
        (container,) = pod["containers"]
        given = dict(argument.split("=") for argument in container["args"])
        pause = int(container["lifecycle"]["preStop"]["exec"]["command"][1])
        self.assertGreater(pod["terminationGracePeriodSeconds"], pause + int(given["--drain"]))
        given.update({"--listen": "127.0.0.1:0", "--model": self.model})
        self.environment[container["env"][0]["name"]] = "key"
        arguments = [f"{name}={value}" for name, value in given.items()]
        daemon = self.start_daemon(*arguments, *self.endless_options(), models=[])

        def probes():
            paths = [
                container[f"{kind}Probe"]["httpGet"]["path"]
                for kind in ("startup", "readiness", "liveness")
            ]
            return [
                daemon.send(path, headers={"Host": "10.0.0.7"}, tcp=True).getresponse().status
                for path in paths
            ]

        self.assertEqual(probes(), [200, 200, 200])
        daemon.send(TEXT, ENDLESS)
        daemon.await_status(running=1)
        daemon.process.send_signal(signal.SIGTERM)
        wait_for(lambda: daemon.call("/health")[0] == 503)
        self.assertEqual(probes(), [503, 503, 200])
