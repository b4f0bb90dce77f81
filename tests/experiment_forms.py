"""One known experiment, written in random combinations of the forms that people use."""

import datetime
import io

import numpy as np
import openpyxl

from chain_model.tables import Upload

X, T = np.arange(0.0, 101, 10), np.array([0.0, 12, 24])
RHO = (2 + np.cos(np.pi * X / 100) * np.exp(-50 * (np.pi / 100) ** 2 * T[:, None])).round(4)
DAY = datetime.datetime(2026, 3, 14, 9, 30)
TIMES = [
    [0, 12, 24],
    ["0 h", "12 h", "24 h"],
    ["0h", "12h", "1d"],
    ["Initial", "12 hours", "Day 1"],
    ["0 min", "720 min", "24 hrs"],
    ["t=0", "t=12", "t=24"],
    ["T0", "T12", "T24"],
    ["00:00:00", "12:00:00", "24:00:00"],
    ["0:00", "12:00", "24:00"],
    ["baseline", "0.5 days", "24 h"],
    [(DAY + datetime.timedelta(hours=t)).isoformat(" ", "minutes") for t in T],
    [(DAY + datetime.timedelta(hours=t)).strftime("%d/%m/%Y %H:%M") for t in T],
]
NAMES = {
    "x": ["x", "Position", "Position (µm)", "distance [um]", "X_um"],
    "t": ["t", "Time", "Time (h)", "Timepoint", "Hours", "Elapsed time"],
    "rho": ["rho", "Density", "Cell density", "Mean", "Mean density (1/µm)", "avg_density"],
    "sd": ["SD", "SEM", "Density SD", "Std. dev.", "density_se", "Density (SD)", "Error"],
}
EXTRAS = [("n", 3), ("Concentration (uM)", 5), ("Replicates", 4), ("Drug conc.", 0.5),
          ("Condition", "control"), ("95% CI", 0.1), ("Seeding density", 20000)]  # fmt: skip


class Form:
    """`file` is the saved sheet, `group` the option that it needs, and `gap` a missing (k, j)."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.names = {role: self.pick(names) for role, names in NAMES.items()}
        self.times = self.pick(TIMES)
        self.places = [f"{x:g} µm" for x in X] if self.maybe(0.1) else X.tolist()
        self.gap = (self.pick([0, 1, 2]), self.pick(range(1, 10))) if self.maybe(0.3) else None
        self.blank = self.pick(["NA", "", "#DIV/0!", "n/a", "NaN", "-"])
        self.group = "control" if self.maybe(0.2) else None
        self.layout = self.pick([self.long, self.long, self.wide, self.wide, self.turned,
                                 self.merged, self.titled])  # fmt: skip
        rows = self.layout()
        if self.maybe(0.25):
            rows = [*self.pick([[["Scratch assay"]], [["Operator", "JK"], ["Temperature", 37]]]),
                    [], *rows]  # fmt: skip
        if self.maybe(0.15):
            rows += [[], ["Counted by hand"]]
        self.rows, self.file = rows, self.save(rows)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def maybe(self, chance):
        return self.rng.random() < chance

    def value(self, k, j, shift=0.0):
        return self.blank if (k, j) == self.gap else round(float(RHO[k, j] + shift), 4)

    def conditions(self):
        return [("control", 0.0), ("drug", 0.3)][:: self.pick([1, -1])] if self.group else [("", 0)]

    def long(self):
        names, extras = self.names, [e for e in EXTRAS if self.maybe(0.15)]
        extras = [e for e in extras if not (self.group and e[0] == "Condition")]
        replicates = [-0.02, 0, 0.02] if self.maybe(0.2) else [0]
        spread, once, rows = self.maybe(0.4), self.maybe(0.25), []
        for label, shift in self.conditions():
            for number, offset in enumerate(replicates, 1):
                for k, j in np.ndindex(RHO.shape):
                    row = {names["t"]: "" if once and j else self.times[k]}
                    row |= {names["x"]: self.places[j]}
                    row |= {names["rho"]: self.value(k, j, shift + offset)} | dict(extras)
                    row |= {names["sd"]: round(0.05 + 0.01 * j, 2)} if spread else {}
                    row |= {"Treatment": label} if self.group else {}
                    rows.append(row | ({"Replicate": number} if len(replicates) > 1 else {}))
        header = list(self.rng.permutation(list(rows[0])) if self.maybe(0.5) else rows[0])
        if not once and self.maybe(0.3):
            rows = [rows[k] for k in self.rng.permutation(len(rows))]
        return [list(map(str, header)), *([row[name] for name in header] for row in rows)]

    def stacked(self, block):
        if self.group:
            return [r for label, shift in self.conditions() for r in [[label], *block(shift), []]]
        if self.maybe(0.25):
            spreads = block(-0.9)
            title = self.pick(["Standard deviation", "SEM", "Density SD", "n"])
            return [*self.pick([[], [["Mean"]]]), *block(0), [], [title], *spreads]
        return block(0)

    def wide(self):
        corner = self.pick([self.names["x"]] * 3 + ["", 0, "x \\ t"])
        spread = isinstance(corner, str) and self.maybe(0.25)
        after = self.pick(["{} SD", "SD", "SEM {}"])
        summary = self.pick([[], [], ["Mean", "SD"], ["Average"], ["Total", "n"]])

        def block(shift):
            head = [c for t in self.times for c in [t, after.format(t)][: 1 + spread]]
            rows = [
                [x, *(c for k in range(3) for c in [self.value(k, j, shift), 0.1][: 1 + spread])]
                for j, x in enumerate(self.places)
            ]
            return [[corner, *head], *rows, *([name] + [2] * len(head) for name in summary)]

        return self.stacked(block)

    def turned(self):
        def block(shift):
            rows = [[t, *(self.value(k, j, shift) for j in range(11))]
                    for k, t in enumerate(self.times)]  # fmt: skip
            return [[self.names["t"], *self.places], *rows]

        return self.stacked(block)

    def merged(self):
        below = self.pick([{1: -0.02, 2: 0, 3: 0.02}, {"Rep 1": 0.01, "Rep 2": -0.01},
                           {"Mean": 0, "SD": -0.9, "n": 1}, {"A": 0.1, "B": -0.1}])  # fmt: skip
        below = dict(self.conditions()) if self.group else below
        pairs = [(k, name) for k in range(3) for name in below]
        lines = [[self.times[k] for k, _ in pairs], [name for _, name in pairs]]
        if self.group and self.maybe(0.5):
            pairs = [(k, name) for name in below for k in range(3)]
            lines = [[name for _, name in pairs], [self.times[k] for k, _ in pairs]]
        if self.maybe(0.8):
            lines[0] = [
                b if a != b else "" for a, b in zip([None, *lines[0]], lines[0], strict=False)
            ]
        corner = [self.names["x"], ""][:: self.pick([1, -1])]
        rows = [[x, *(self.value(k, j, below[name]) for k, name in pairs)]
                for j, x in enumerate(self.places)]  # fmt: skip
        return [[corner[0], *lines[0]], [corner[1], *lines[1]], *rows]

    def titled(self):
        rows, repeated = [], self.maybe(0.7)
        for label, shift in self.conditions():
            rows += [[label]] * bool(label)
            for k, t in enumerate(self.times):
                header = [[self.names["x"], self.names["rho"]]] * (repeated or not k)
                rows += [[t if isinstance(t, str) else f"Time = {t}"], *header]
                rows += [[x, self.value(k, j, shift)] for j, x in enumerate(self.places)] + [[]]
        return rows

    def save(self, rows):
        if self.maybe(0.15):
            book, content = openpyxl.Workbook(), io.BytesIO()
            for row in rows:
                book.active.append([None if cell == "" else cell for cell in row])
            book.save(content)
            return Upload("sheet.xlsx", content.getvalue())
        separator, mark = self.pick([(",", "."), (",", "."), (";", ","), ("\t", ".")])
        width = max(map(len, rows)) * self.maybe(0.5)
        lines = [
            [f"{c:g}".replace(".", mark) if isinstance(c, float) else str(c) for c in row]
            + [""] * (width - len(row))
            for row in rows
        ]
        text = self.pick(["\n", "\r\n"]).join(map(separator.join, lines))
        return Upload(
            "sheet.csv", text.encode(self.pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        )

    def matches(self, table):
        """Whether observations, averaged over replicates, are the experiment."""
        means = table.groupby(["t", "x"])["rho"].mean()
        known = [(k, j) for k, j in np.ndindex(RHO.shape) if (k, j) != self.gap]
        return means.index.tolist() == [(T[k], X[j]) for k, j in known] and np.allclose(
            means, [RHO[k, j] for k, j in known], rtol=1e-12
        )
