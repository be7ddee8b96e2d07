"""From a model's formulas to registers, interval tapes and generated code."""

from typing import Any

from ibm.engine.codegen import Shape, shape_of
from ibm.engine.intervals import instruction
from ibm.engine.plan import COUNTS, SIZE, TIME
from ibm.engine.weather import LINE
from ibm.language.drivers import Table
from ibm.language.formula import OPERATORS, ROLES, Formula
from ibm.language.model import Model


def is_kept(node: Formula) -> bool:
    """Whether a sum's summand depends on the member alone, so that a running total can be kept."""
    return node.args[0].reads <= {"other", "number", "parameter", "size"}


def _is_input(node: Formula) -> bool:
    return node.op not in OPERATORS or node.is_constant


class Registers:
    """Collects a model's formulas. The layout depends on their structure alone, never on a value."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.most_traits = max(len(x.traits) + (k in model.lives.aging) for k, x in enumerate(model.species))
        self.values = [0.0] * (COUNTS + len(model.populations) + len(ROLES) * self.most_traits)
        self.values[SIZE] = model.size
        self.formulas: list[dict[str, Any]] = []
        self.tape: list[tuple[int, ...]] = []
        self.inputs: list[int] = []
        self.shapes: dict[Shape, int] = {}
        self._registers: dict[Formula, int] = {}
        self._added: dict[tuple[Formula, str], int] = {}
        lines = [[Formula("line", value=(k, part)) for part in range(LINE)] for k in range(len(model.drivers))]
        self.drivers = [min(map(self.of, line)) for line in lines]  # the first register of each
        self._meanings = [
            _along(*line) if isinstance(driver, Table) and driver.is_linear else line[0]
            for driver, line in zip(model.drivers, lines, strict=True)
        ]

    @property
    def constants(self) -> dict[Formula, int]:
        return {node: register for node, register in self._registers.items() if node.is_constant}

    def is_timed(self, formula: Formula) -> bool:
        """Whether it changes with time even between the changes of the weather."""
        drivers = (self._meanings[k] for k in formula.drivers)
        return any("time" in x.reads for x in (formula, *drivers))

    def add(self, formula: Formula, role: str) -> int:
        """The index of a formula that is evaluated for many individuals in `role` at a time."""
        if (formula, role) not in self._added:
            in_counts = _in_counts(formula, self._meanings)
            shape, inputs = shape_of(in_counts, role, _is_input)
            record = {"shape": self.shapes.setdefault(shape, len(self.shapes)), "inputs": len(self.inputs)}
            self.inputs += [self.of(node) for node in inputs]
            record |= {"input_count": len(inputs), "tape_start": len(self.tape)}
            for node in in_counts.walk(lambda node: not _is_input(node)):
                if not _is_input(node):
                    self.tape.append(instruction(node.op, [self.of(arg) for arg in node.args], self.of(node)))
            self._added[formula, role] = len(self.formulas)
            self.formulas.append(record | {"tape_stop": len(self.tape), "result": self.of(in_counts)})
        return self._added[formula, role]

    def of(self, node: Formula) -> int:
        """The register of a node. Those of densities and sums hold them before division by size."""
        if node.op in ("time", "size"):
            return TIME if node.op == "time" else SIZE
        if node.op == "density":
            return int(COUNTS + node.value)
        if node.op in ROLES:
            return int(COUNTS + len(self.model.populations) + ROLES.index(node.op) * self.most_traits + node.value)
        if node not in self._registers:
            self._registers[node] = len(self.values)
            self.values.append(self.model.constants.value(node) if node.is_constant else 0.0)
        return self._registers[node]


def _along(value: Formula, slope: Formula, since: Formula, least: Formula, most: Formula) -> Formula:
    line = Formula("add", value, Formula("mul", slope, Formula("sub", Formula("time"), since)))
    return Formula("min", Formula("max", line, least), most)


def _in_counts(formula: Formula, drivers: list[Formula]) -> Formula:
    rebuilt: dict[Formula, Formula] = {}
    for node in formula.walk(lambda node: not _is_input(node)):
        if node.op in ("density", "sum"):
            rebuilt[node] = Formula("div", node, Formula("size"))
        elif node.op == "driver":
            rebuilt[node] = drivers[node.value]
        else:
            rebuilt[node] = node if _is_input(node) else Formula(node.op, *(rebuilt[arg] for arg in node.args))
    return rebuilt[formula]
