"""Light and nested groups get the shares that their weights promise.

One turn of a light task is long in virtual time, so these fail if a busy task's lag is erased.
"""

import sys

from cgroups import CgroupTest
from guest import shares

TOLERANCE = 0.05  # of one CPU


class SharesTest(CgroupTest):
    def assert_ideal(self, light: int, heavy: int, parent: int | None = None) -> None:
        """Two groups of these weights have both CPUs, under the root or under one parent."""

        def is_ideal(got: list[float]) -> bool:
            # The emulator's interrupts belong to no group.
            ideal = sum(got) * light / (light + heavy)
            return sum(got) > 1.8 and abs(got[0] - ideal) <= TOLERANCE

        scheduler = self.load()
        for loops in (2, 3):
            tree = {"top": {"weight": parent}} if parent else {}
            for name, weight in (("light", light), ("heavy", heavy)):
                tree[f"top/{name}" if parent else name] = {"weight": weight, "loops": loops}
            with self.subTest(loops=loops), self.scope() as case:
                leaves = case.plant(tree)
                got = self.assert_settles(lambda leaves=leaves: shares(leaves, 1), is_ideal)
                print(f"{100 * got[0]:.0f}/{100 * got[1]:.0f} ... ", end="", file=sys.stderr)
        self.assert_still_loaded(scheduler)

    def test_children_of_100_and_400_divide_a_group_of_20(self) -> None:
        self.assert_ideal(100, 400, parent=20)

    def test_children_of_100_and_300_divide_a_group_of_100(self) -> None:
        self.assert_ideal(100, 300, parent=100)

    def test_groups_of_5_and_15_divide_the_cpus(self) -> None:
        self.assert_ideal(5, 15)

    def test_groups_of_25_and_75_divide_the_cpus(self) -> None:
        self.assert_ideal(25, 75)
