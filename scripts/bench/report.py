"""One line for each figure: its median, and the spread of its samples."""

from statistics import median


def show(name: str, values: list[float], unit: str) -> None:
    spread = f"{min(values):.4g} to {max(values):.4g}, n={len(values)}"
    print(f"{name:<66}{median(values):>9.4g} {unit:<6}({spread})", flush=True)


def show_ratio(name: str, values: list[float], references: list[float], unit: str) -> None:
    """Each value was measured right beside its reference."""
    ratios = [value / reference for value, reference in zip(values, references, strict=True)]
    show(f"{name}: {median(values):.4g} against {median(references):.4g} {unit}", ratios, "x")
