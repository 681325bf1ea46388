"""GROMACS topologies to compare energies on: random ones from a seed, and peptides from pdb2gmx."""

import itertools
import subprocess

import numpy as np

BONDED_TYPES = ("CA", "CB", "CC")
# The ranges of each function's parameters. A pair of whole numbers is a multiplicity.
LENGTH, ANGLE, PHASE, HEIGHT = (0.12, 0.18), (95.0, 130.0), (-180.0, 180.0), (-8.0, 8.0)
PERIODIC = [PHASE, HEIGHT, (1, 6)]
RANGES = {
    "bonds": {
        1: [LENGTH, (1e3, 9e3)],
        2: [LENGTH, (1e4, 9e4)],
        3: [LENGTH, (50.0, 300.0), (5.0, 15.0)],
        5: [],
        6: [LENGTH, (1e2, 1e3)],
    },
    "angles": {
        1: [ANGLE, (50.0, 400.0)],
        2: [ANGLE, (50.0, 400.0)],
        5: [ANGLE, (50.0, 400.0), (0.2, 0.3), (1e3, 5e3)],
        10: [ANGLE, (10.0, 50.0)],
    },
    "dihedrals": {
        1: PERIODIC,
        2: [(-180.0, 360.0), (1.0, 9.0)],
        3: [HEIGHT] * 6,
        4: PERIODIC,
        5: [HEIGHT] * 4,
        9: PERIODIC,
    },
    "constraints": {1: [LENGTH], 2: [LENGTH]},
}
COMMONEST = {"bonds": [1], "angles": [1], "dihedrals": [2, 3, 4, 9]}
WEIGHT, REACH = (0.2, 0.45), (0.04, 0.07)
SITES = {
    ("2", 1): [WEIGHT],
    ("2", 2): [(-0.07, -0.04)],
    ("3", 1): [WEIGHT, WEIGHT],
    ("3", 2): [WEIGHT, REACH],
    ("3", 3): [ANGLE, REACH],
    ("3", 4): [WEIGHT, WEIGHT, (-3.0, 3.0)],
    ("4", 2): [(0.7, 1.3), (0.7, 1.3), REACH],
    ("n", 1): [],
    ("n", 2): [],
    ("n", 3): [],
}
TRIANGLE = """[ moleculetype ]
TRI 2
[ atoms ]
1 t0 1 TRI C1 1 -0.2 12
2 t1 1 TRI C2 1 0.1 12
3 t1 1 TRI C3 1 0.1 12
[ settles ]
1 1 0.15 0.25"""


class RandomTopology:
    """Seeds take turns: the commonest functions alone, then all functions, then virtual sites as well."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.level, self.rule = seed % 3, 1 + seed // 3 % 3
        self.functions = {name: list(each) for name, each in RANGES.items()} if self.level else COMMONEST
        # Only some topologies have 1-4 pairs that are not excluded, as those cannot be told from the rest.
        self.loose = self.level and self.chance(0.4)
        if self.level and not self.loose:
            self.functions |= {"bonds": [1, 2, 3, 5], "constraints": [1]}
        self.generates_pairs = self.chance(0.7)
        self.macros, self.cmaps = [], []
        # Some atom types are their own bonded types, and the others name one.
        self.bonded = {name: name for name in BONDED_TYPES} | {
            f"t{i}": self.pick(BONDED_TYPES) for i in range(4)
        }

    def write(self, folder):
        molecules = {name: self.molecule(name) for name in ("ONE", "TWO")}
        contents = ["ONE", "TWO", "TWO", "ONE"]
        if self.level:
            exclusions = ["[ exclusions ]", "1 2 3", "2 3"] * self.chance(0.7)
            molecules["TRI"] = [TRIANGLE, *exclusions], np.array([[0, 0, 0], [0.3, 0, 0], [0, 0.3, 0]])
            contents.append("TRI")
        types = self.nonbonded_types() + self.bonded_types()
        (folder / "field.itp").write_text("\n".join([*self.macros, *types, ""]))
        lines = ['#include "field.itp"', *(line for own, _ in molecules.values() for line in own)]
        counts = [f"{name} {len(list(run))}" for name, run in itertools.groupby(contents)]
        (folder / "x.top").write_text("\n".join([*lines, "[ system ]", "x", "[ molecules ]", *counts, ""]))
        positions = []
        for name in contents:
            own = molecules[name][1]
            start = positions[-1][:, 0].max() + 0.3 if positions else 1.0
            positions.append(own - own.min(axis=0) + [start, 1.0, 1.0])
        rows = [
            f"{1:5d}{'MOL':<5}{'':>4}C{number:5d}{x:8.3f}{y:8.3f}{z:8.3f}"
            for number, (x, y, z) in enumerate(np.vstack(positions), start=1)
        ]
        (folder / "x.gro").write_text("\n".join(["x", str(len(rows)), *rows, "30 30 30", ""]))
        return folder / "x.top"

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def either_way(self, names):
        return " ".join(map(str, names[:: self.pick([1, -1])]))

    def numbers(self, ranges):
        return [
            str(self.rng.integers(low - 3 * bool(self.level), high))
            if isinstance(low, int)
            else f"{self.rng.uniform(low, high):.5g}"
            for low, high in ranges
        ]

    def parameters(self, section, function):
        """Now and then with a B state, or through a macro."""
        ranges = RANGES[section][function]
        words = self.numbers(ranges)
        if function != 10 and self.chance(0.15):
            words += self.numbers(ranges[:2]) + words[2:] if ranges is PERIODIC else self.numbers(ranges)
        if not words or self.chance(0.8):
            return " ".join(words)
        name = f"m{len(self.macros)}"
        if self.level and self.chance(0.5):
            self.macros += [
                f"#define {name} {name}_first {' '.join(words[1:])}",
                f"#define {name}_first {words[0]}",
            ]
        else:
            self.macros.append(f"#define {name} {' '.join(words)}")
        return name

    def lennard_jones(self):
        sigma, epsilon = self.rng.uniform(0.1, 0.2), self.rng.uniform(0.1, 1.0) * self.chance(0.9)
        values = (4 * epsilon * sigma**6, 4 * epsilon * sigma**12) if self.rule == 1 else (sigma, epsilon)
        return "{:.6g} {:.6g}".format(*values)

    def nonbonded_types(self):
        fudges = " ".join(self.numbers([(0.4, 1.0)] * 2))
        lines = ["[ defaults ]", f"1 {self.rule} {'yes' if self.generates_pairs else 'no'} {fudges}"]
        lines += ["[ atomtypes ]", "LP 0 0 V 0 0"]
        for name in [*self.bonded, self.pick(list(self.bonded))]:
            bonded = self.bonded[name] if self.bonded[name] != name else ""
            mass, charge = self.numbers([(12.0, 15.0), (-0.3, 0.3)])
            lines.append(f"{name} {bonded} {self.pick(['', 6])} {mass} {charge} A {self.lennard_jones()}")
        pairs = list(itertools.combinations_with_replacement(self.bonded, 2))
        for section, share in (("nonbond_params", 0.2), ("pairtypes", 0.3 if self.generates_pairs else 1.0)):
            chosen = [pair for pair in pairs if self.chance(share)]
            chosen += [pair for pair in chosen if self.chance(0.2)]
            lines += [
                f"[ {section} ]",
                *(f"{self.either_way(pair)} 1 {self.lennard_jones()}" for pair in chosen),
            ]
        return lines

    def bonded_types(self):
        lines = []
        for section, width in (("bonds", 2), ("angles", 3), ("constraints", 2)):
            every = [names for names in itertools.product(BONDED_TYPES, repeat=width) if names <= names[::-1]]
            listed = [
                (names, f) for names in every for f in self.functions.get(section, []) if RANGES[section][f]
            ]
            listed += [each for each in listed if self.chance(0.2)]
            lines.append(f"[ {section[:-1]}types ]")
            lines += [f"{self.either_way(names)} {f} {self.parameters(section, f)}" for names, f in listed]
        lines += self.dihedral_types()
        if self.level:
            lines.append("[ cmaptypes ]")
            for names in self.cmaps:
                angles = np.linspace(-np.pi, np.pi, 24, endpoint=False)
                a, b, c = self.rng.uniform(-3, 3, 3)
                grid = 5 * np.cos(angles[:, None] + a) * np.sin(2 * angles + b) + np.sin(angles + c)
                rows = [" ".join(f"{value:.3f}" for value in row) for row in grid]
                lines.append("\\\n".join([f"{' '.join(names)} 1 24 24", *rows]))
        return lines

    def dihedral_types(self):
        """Wildcards anywhere, two-atom types, blocks, identical repeats and overrides, in any order."""
        lines, known = ["[ dihedraltypes ]"], {}
        wanted = [(f, ("X",) * 4) for f in (2, 3, 4, 9)]
        for _ in range(70):
            names = tuple("X" if self.chance(0.35) else self.pick(BONDED_TYPES) for _ in range(4))
            wanted.append((self.pick([1, 2, 3, 4, 9, 9]), names))
        wanted += [(f, names[::-1]) for f, names in wanted if self.chance(0.3)]
        if self.level:  # GROMACS 2022 has no wildcards for Fourier dihedrals.
            wanted += [(5, names) for names in itertools.product(BONDED_TYPES, repeat=4)]
        for function, names in (wanted[i] for i in self.rng.permutation(len(wanted))):
            key = (function % 8, min(names, names[::-1]))
            rows = [self.parameters("dihedrals", function)]
            if function == 9 and key in known:
                rows = known[key] * (len(known[key]) == 1)
            elif function == 9:
                rows += [self.parameters("dihedrals", 9) for _ in range(self.rng.integers(3))]
                rows += rows[:1] * (len(rows) > 1 and self.chance(0.2))
                known[key] = rows
            else:
                known[key] = rows * len(known.get(key, rows))
            hidden, shown = (names[1:3], names[::3]) if function == 2 else (names[::3], names[1:3])
            written = shown if hidden == ("X", "X") and self.chance(0.7) else names
            lines += ["[ dihedraltypes ]"] * self.chance(0.05)
            lines += [f"{' '.join(written)} {function} {row}" for row in rows]
        return lines

    def skeleton(self, size):
        """A branched chain with no overlaps and no straight angles: each atom's parent, and the positions."""
        parents, positions = [None], [np.zeros(3)]
        while len(parents) < size:
            parent = len(parents) - 1 if len(parents) < 5 else int(self.rng.integers(len(parents)))
            step = self.rng.normal(size=3)
            new = positions[parent] + step * self.rng.uniform(0.14, 0.16) / np.linalg.norm(step)
            gaps = np.linalg.norm(np.array(positions) - new, axis=1)
            beside = [i for i in range(len(parents)) if parents[i] == parent or parents[parent] == i]
            if np.delete(gaps, parent).min(initial=1) > 0.2 and gaps[beside].max(initial=0) < 0.28:
                parents.append(parent)
                positions.append(new)
        return parents, positions

    def term(self, section, atoms, function=None, inline=False):
        function = function or self.pick(self.functions[section])
        given = self.parameters(section, function) if inline or self.chance(0.25) else ""
        if self.level and function == 1 and not given and self.chance(0.3):
            return self.either_way(atoms)
        return f"{self.either_way(atoms)} {function} {given}"

    def molecule(self, name):
        parents, positions = self.skeleton(9)
        bonds = [(parent + 1, atom + 1) for atom, parent in enumerate(parents) if atom]
        steps = bonds + [bond[::-1] for bond in bonds]
        paths = {2: steps}
        for length in (3, 4, 5):
            paths[length] = [
                (*p, j) for p in paths[length - 1] for i, j in steps if i == p[-1] and j not in p
            ]
        paths = {length: [p for p in each if p[0] < p[-1]] for length, each in paths.items()}
        types = [self.pick(list(self.bonded)) for _ in parents]
        own = {section: [] for section in ("atoms", "bonds", "constraints", "pairs", "angles", "dihedrals")}
        for number, kind in enumerate(types, start=1):
            charge_and_mass = self.numbers([(-0.4, 0.4), (12.0, 15.0)])[: self.pick([0, 1, 2, 2])]
            own["atoms"].append(
                f"{number} {kind} {1 + number // 5} {name} C{number} {number} {' '.join(charge_and_mass)}"
            )
        for bond in bonds:
            section = "constraints" if self.level and self.chance(0.25) else "bonds"
            own[section].append(self.term(section, bond))
        own["angles"] = [self.term("angles", path) for path in paths[3]]
        own["dihedrals"] = [self.term("dihedrals", path) for path in paths[4] * 3]
        for path in paths[4] + paths[4][:1] * (self.loose and self.chance(0.3)):
            given = self.pick(["1", "1", f"1 {self.lennard_jones()}"])
            if self.level and self.chance(0.2):
                coulomb = self.numbers([(0.4, 1.0), (-0.4, 0.4), (-0.4, 0.4)])
                given = " ".join(["2", *coulomb, self.lennard_jones()])
            own["pairs"] += [f"{self.either_way(path[::3])} {given}"] * self.chance(0.9)
        own["exclusions"] = [self.either_way(path[::4]) for path in paths[5] if self.chance(0.2)]
        if self.level:
            own["cmap"] = [f"{' '.join(map(str, path))} 1" for path in paths[5][:2]]
            fitting = [[self.bonded[types[atom - 1]] for atom in path] for path in paths[5][:2]]
            self.cmaps += [names[::-1] for names in fitting] + fitting
        if self.level == 2:
            self.add_sites(name, own, paths, positions)
        depth = self.pick([3, 3, 2]) if self.loose else 3
        lines = [line for section, each in own.items() for line in (f"[ {section} ]", *each)]
        return ["[ moleculetype ]", f"{name} {depth}", *lines], np.array(positions)

    def add_sites(self, name, own, paths, positions):
        """One of each kind, some with bonded terms, of which grompp drops those that it takes as constant."""
        for (width, function), ranges in SITES.items():
            parents = self.pick(paths[self.pick([2, 3, 4, 5]) if width == "n" else int(width)])
            if len(parents) == 3 and self.chance(0.15):
                for pair in itertools.combinations(parents, 2):
                    if not any(set(line.split()[:2]) == set(map(str, pair)) for line in own["constraints"]):
                        own["constraints"].append(f"{self.either_way(pair)} 2 0.2")
            positions.append(positions[0] + 0.01)  # Each program has to place it.
            site, listed = len(positions), " ".join(map(str, parents))
            charge = self.numbers([(-0.2, 0.2)])[0]
            own["atoms"].append(f"{site} LP 3 {name} LP{site} {site} {charge} 0")
            own["exclusions"].append(" ".join(map(str, [site, *parents, *range(10, site)])))
            if (width, function) == ("n", 3):
                listed = " ".join(f"{atom} {self.numbers([WEIGHT])[0]}" for atom in parents)
            words = (
                [site, function, listed] if width == "n" else [site, listed, function, *self.numbers(ranges)]
            )
            own.setdefault(f"virtual_sites{width}", []).append(" ".join(map(str, words)))
            other = self.pick([atom for atom in range(1, 10) if atom not in parents])
            for section, atoms in (
                ("bonds", (site, parents[0])),
                ("bonds", (site, self.pick([parents[-1], other]))),
                ("angles", (site, parents[0], self.pick([parents[1], parents[-1], other]))),
                ("dihedrals", (site, *parents[:3])),
            ):
                # On the line between two atoms an angle has no derivative.
                if self.chance(0.4) and (len(parents) > 2 or section == "bonds"):
                    own[section].append(self.term(section, atoms, inline=True))


def peptide(program, folder, field, water, sequence):
    """With three waters. Its shape is RDKit's flat drawing, crumpled; the rest is pdb2gmx's."""
    from rdkit import Chem
    from rdkit.Chem import rdDepictor

    molecule = Chem.MolFromSequence(sequence)
    rdDepictor.Compute2DCoords(molecule)
    shape, rng = molecule.GetConformer(), np.random.default_rng(0)
    for atom, position in enumerate(shape.GetPositions()):
        shape.SetAtomPosition(atom, (position + rng.uniform(-1, 1, 3) * [0.05, 0.05, 0.5]).tolist())
    lines = [line for line in Chem.MolToPDBBlock(molecule).splitlines() if line.startswith("ATOM")]
    x, y, z = shape.GetPositions().max(axis=0)
    lines += [
        f"HETATM{900 + i:5d}  O   HOH B{i + 1:4d}    {x + 3.5 * i:8.3f}{y + i:8.3f}{z + 3:8.3f}"
        for i in range(3)
    ]
    (folder / "x.pdb").write_text("\n".join([*lines, "END", ""]))
    options = ["-f", "x.pdb", "-o", "x.gro", "-p", "x.top", "-ff", field, "-water", water, "-ignh"]
    subprocess.run([program, "pdb2gmx", *options], cwd=folder, check=True, capture_output=True)
    return folder / "x.top"
