"""Finds the columns of a log that hold cells and their levels.

A slot is the columns of one cell in a row. A wide table has a slot for the serving cell and one for
each neighbour. A long table has one slot, and perhaps a flag that marks the serving cell's rows.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from optran_xr.traces.logs.values import SERVING_WORDS, cell_ids, holds_lists, is_flag, unlisted
from optran_xr.traces.tables.cell_names import CARRIERS, IDS, CellName, cell_name, is_level
from optran_xr.traces.tables.roles import Roles
from optran_xr.traces.text import shown

Named = dict[int, CellName]
# The sectors of a node are numbered with 8 bits in LTE, and usually with up to 12 in NR.
_LARGEST_SECTOR = 4095


@dataclass(frozen=True)
class Slot:
    """Where one cell of a row is described. Each number is a column."""

    rsrp: int | None
    cell: int | None = None
    node: int | None = None  # if the cell is numbered within its eNB or gNB
    carrier: int | None = None
    technology: int | None = None
    is_list: bool = False  # whether these columns hold lists, for all neighbours at once
    label: str = ""  # the cell's id, if its column of levels is named after it
    serves: bool | None = False  # None: only if the table has one cell at a time


class Slots:
    """The slots of one table, the serving cell's first, and the column of its flag."""

    def __init__(self, roles: Roles, doubts: list[str]) -> None:
        self.roles, self.doubts = roles, doubts
        chosen, found = roles.chosen, roles.found
        free = {i: said for i in roles.free() if (said := cell_name(roles.names[i]))}
        self.named = {i: said for i, said in free.items() if not roles.is_empty(i)}
        self.flag = self._pick_flag()
        flag = None if self.flag is None else cell_name(roles.names[self.flag])
        self.flags_neighbours = flag is not None and flag.side == "neighbour"
        if "cell 0" in chosen or "rsrp 0" in chosen:
            slots = self._listed()
        else:
            # Neighbours may first be heard far down in the file, so their columns stay.
            self.named |= {i: said for i, said in free.items() if _is_neighbour(said)}
            slots = self._column_per_cell() or self._by_names() or self._only_pair()
        if "serving" in chosen or self.flag is not None:
            slots = [replace(slot, serves=False) for slot in slots if slot.rsrp is not None]
        if "serving" in found and self.flag is None:
            slots.insert(0, Slot(None, found["serving"], serves=True))
        self.all = [
            replace(slot, is_list=slot.rsrp is not None and holds_lists(roles.rows, slot.rsrp))
            for slot in slots
        ]
        # A PCI names a cell only on one carrier, and by default that is the serving cell's.
        self.share_carrier = any(
            slot.cell in free and free[slot.cell].quantity == "pci" for slot in slots
        )
        self._record()

    def _values(self, index: int) -> set[str]:
        """The different ids in the first batch of a column."""
        ids = cell_ids(self.roles.rows, index).unique()
        return set(unlisted(ids).flatten().to_pylist()) - {""}

    def _pick_flag(self) -> int | None:
        """The column that marks a long table's rows of the serving cell."""
        roles = self.roles
        if "serving" in roles.chosen:
            index = roles.found.get("serving")
            return index if index is not None and self._marks_rows(index) else None
        ids = {i for i, said in self.named.items() if said.quantity in IDS and not said.side}
        for index in roles.free():
            said = self.named.get(index)
            named = bool(said and said.side and not (said.unknown or said.place)) and (
                self.named[index].quantity in ("flag", "cell")
            )
            worded = any(re.match(SERVING_WORDS, cell) for cell in roles.cells(index))
            has_cells = ids - {index} or "cell" in roles.found or "cell 0" in roles.found
            if has_cells and (named or worded) and self._marks_rows(index):
                self.named.pop(index, None)
                return index
        return None

    def _marks_rows(self, index: int) -> bool:
        """Whether a column is a flag, and not the id of a serving cell that is called 0 or 1."""
        roles = self.roles
        if not is_flag(roles.rows, index):
            return False
        said = cell_name(roles.names[index])
        if not self._values(index) <= {"0", "1"} or (said and said.quantity == "flag"):
            return True
        report = [roles.found.get(role) for role in ("id", "date", "time", "frame")]
        reports = roles.distinct(*report)
        return reports == len(roles.cells(index)) or roles.distinct(*report, index) > reports

    def _listed(self) -> list[Slot]:
        """The slots that `columns=` lists."""
        chosen, found = self.roles.chosen, self.roles.found
        count = sum(role.startswith("rsrp ") for role in chosen)
        lists = [[found.get(f"{role} {i}") for i in range(count)] for role in ("cell", "rsrp")]
        if sum(role.startswith("cell ") for role in chosen) != count or None in lists[0] + lists[1]:
            raise self.roles.error(
                "columns= must list as many columns for cell as for rsrp, the serving cell's first."
            )
        carriers = [found.get(f"carrier {i}", found.get("carrier")) for i in range(count)]
        return [
            Slot(rsrp, cell, carrier=carrier, serves=place == 0)
            for place, (cell, rsrp, carrier) in enumerate(zip(*lists, carriers, strict=True))
        ]

    def _by_names(self) -> list[Slot]:
        """Pair each column of levels with the id and the carrier that are named like it."""
        groups = self._groups()
        levels = {key: level for key, group in groups.items() if (level := self._level(group))}
        beside = {key: _beside(groups[key], level) for key, level in levels.items()}
        cells = self._pick_cells({key: _of(columns, IDS) for key, columns in beside.items()})
        kinds = [said.quantity for key in cells for said in _of(beside[key], CARRIERS).values()]
        kind = max(CARRIERS, key=kinds.count)
        slots = []
        for key, cell in cells.items():
            columns, own = beside[key], self.named[cell]
            slot = Slot(
                levels[key][0],
                cell,
                node=self._node(cell, columns) if len(cells) == 1 else None,
                carrier=self._carrier(columns, kind, key),
                technology=next(iter(_of(columns, ["technology"])), None),
            )
            if key == ():
                alone = len(cells) == 1 and "serving" not in (own.side, levels[key][1].side)
                slot = replace(slot, serves=None if alone else True)
            slots.append(slot)
        if slots:
            self._doubt_unread(slots, [level[0] for key, level in levels.items() if key])
        return self._with_serving_id(sorted(slots, key=lambda slot: slot.serves is False))

    def _groups(self) -> dict[tuple[str, ...], Named]:
        """The columns by their cell. The key () stands for the serving cell, or the only one."""
        found = self.roles.found
        for role, quantity in (("rsrp", "rsrp"), ("cell", "cell")):
            if role in found:  # it takes the place of the serving cell's own columns
                rivals = _of(self.named, IDS if role == "cell" else ["rsrp", "level"])
                self.named = {
                    index: said
                    for index, said in self.named.items()
                    if index not in rivals
                    or _is_neighbour(said)
                    or (role == "cell" and said.side == "serving")
                }
                said = cell_name(self.roles.names[found[role]]) or CellName(quantity)
                kept = said.quantity if role == "cell" and said.quantity in IDS else quantity
                self.named[found[role]] = CellName(kept, technology=said.technology)
        main = [said for said in self.named.values() if not _is_neighbour(said)]
        # Beside a serving cell's id and level, a plain id and level are those of a neighbour.
        both = all(
            any(said.side == side and said.quantity in kinds and not said.unknown for said in main)
            for side in ("", "serving")
            for kinds in (IDS, ["rsrp"])
        )
        groups: dict[tuple[str, ...], Named] = defaultdict(dict)
        for index, said in self.named.items():
            apart = _is_neighbour(said) or (both and not said.side)
            groups[("neighbour", *said.place) if apart else ()][index] = said
        return groups

    def _level(self, group: Named) -> tuple[int, CellName] | None:
        """The surest column of levels. Of LTE and NR, it is LTE, which carries the handovers."""
        roles = self.roles
        ranked = sorted(
            ((said.quantity != "rsrp", len(said.unknown), said.technology == "nr"), index)
            for index, said in group.items()
            if is_level(roles.names[index]) or index == roles.found.get("rsrp")
        )
        best = [index for doubt, index in ranked if doubt == ranked[0][0]]
        if len(best) > 1 and _of(group, IDS) and not _is_neighbour(group[best[0]]):
            raise roles.ambiguous("rsrp", best)
        return (best[0], group[best[0]]) if best else None

    def _pick_cells(self, ids: dict[tuple[str, ...], Named]) -> dict[tuple[str, ...], int]:
        """For each slot, its column of ids. All must be of one kind, such as PCIs."""
        main = ids.pop((), {})
        cells: dict[tuple[str, ...], int] = {}
        if kinds := {said.quantity for group in ids.values() for said in group.values()}:

            def of_kind(kind: str) -> dict[tuple[str, ...], int]:
                return {
                    key: min(some) for key, group in ids.items() if (some := _of(group, [kind]))
                }

            def heard(kind: str) -> set[str]:
                return set().union(*map(self._values, of_kind(kind).values()))

            kind = max((each for each in IDS if each in kinds), key=lambda each: len(heard(each)))
            cells, neighbours = of_kind(kind), heard(kind)
        else:
            kind, neighbours = "", set()

        def merit(index: int) -> tuple[object, ...]:
            values, said = self._values(index), main[index]
            filled = pc.sum(pc.not_equal(cell_ids(self.roles.rows, index), "")).as_py()
            is_pci = said.quantity == "pci"
            return (
                index == self.roles.found.get("cell"),
                said.quantity != "node",
                is_pci and kind == "pci",
                len(values & neighbours) / max(len(values), 1),
                bool(cells) and (said.quantity == kind or is_pci),
                not said.side and self._serving_id(index) is not None,
                round(10 * filled / len(self.roles.rows)),
                self._node(index, main) is not None,
                len(values),
                not is_pci,
            )

        if main:
            best = max(main, key=merit)
            if neighbours and len(own := self._values(best)) > 2 and not own & neighbours:
                self.doubts.append(
                    f"{self.roles.rows.heading.source}: no serving cell of "
                    f"{shown(self.roles.names[best])} is ever a neighbour, so the columns may hold "
                    "different kinds of id, such as ECIs and PCIs. If so, list columns of one kind "
                    "in columns={'cell': [...], 'rsrp': [...]}."
                )
            cells = {(): best} | cells
        return cells

    def _node(self, cell: int, columns: Named) -> int | None:
        """The column of the eNB, if `cell` numbers only the sectors of each."""
        if self.named[cell].quantity not in ("identity", "cell") or "cell" in self.roles.found:
            return None
        small = all(id_.isdecimal() and int(id_) <= _LARGEST_SECTOR for id_ in self._values(cell))
        return next(iter(_of(columns, ["node"])), None) if small else None

    def _carrier(self, columns: Named, kind: str, key: tuple[str, ...]) -> int | None:
        if "carrier" in self.roles.chosen and (key == () or "carrier" not in self.roles.found):
            return self.roles.found.get("carrier")
        return next(iter(_of(columns, [kind])), None)

    def _serving_id(self, cell: int) -> int | None:
        """In a long table, the column that says on every row which of these cells is serving."""
        for index, said in _of(self.named, IDS).items():
            if said.side == "serving" and not said.unknown and index != cell:
                own, rows = self._values(index), self.roles.rows
                differs = not cell_ids(rows, index).equals(cell_ids(rows, cell))
                if differs and 2 * len(own & self._values(cell)) >= len(own) > 0:
                    return index
        return None

    def _with_serving_id(self, slots: list[Slot]) -> list[Slot]:
        if len(slots) == 1 and slots[0].cell is not None and not self.named[slots[0].cell].side:
            if (index := self._serving_id(slots[0].cell)) is not None:
                return [Slot(None, index, serves=True), replace(slots[0], serves=False)]
        elif slots and not any(slot.serves is not False for slot in slots):
            main = [i for i, said in _of(self.named, IDS).items() if said.side == "serving"]
            return [Slot(None, index, serves=True) for index in main[:1]] + slots
        return slots

    def _column_per_cell(self) -> list[Slot]:
        """Columns such as rsrp_A and rsrp_B, each named after its cell."""
        names = self.roles.names
        levels = [i for i in self.roles.free() if re.search("(?i)rsrp", names[i])]
        if {"cell", "rsrp"} & set(self.roles.found):
            return []
        if len(levels) < 2 or any((cell_name(names[i]) or CellName("")).side for i in levels):
            return []
        labels = [re.sub(r"(?i)rsrp|\(?\[?dbm\]?\)?", "", names[i]).strip(" _-.:") for i in levels]
        if not all(labels) or any(map(_is_neighbour, _of(self.named, IDS).values())):
            return []
        ids = [i for i, said in _of(self.named, IDS).items() if not said.unknown]
        ids = [self.roles.found["serving"]] if "serving" in self.roles.found else ids
        # The column of the serving cell may say 3 where the column of levels says "cell3".
        for spelt in (labels, [re.sub(r"(?i)^(cell|pci|bs|[eg]nb)[ _-]*", "", a) for a in labels]):
            slots = [Slot(index, label=label) for index, label in zip(levels, spelt, strict=True)]
            if serving := [i for i in ids if set() < self._values(i) <= set(spelt)]:
                return [Slot(None, serving[0], serves=True), *slots]
        if ids or _of(self.named, IDS) or not all(re.search(r"\d|^.$", label) for label in labels):
            return []
        return [Slot(index, label=label) for index, label in zip(levels, labels, strict=True)]

    def _only_pair(self) -> list[Slot]:
        """The one column of levels with the one of ids, whatever else their names say."""
        roles = self.roles
        levels = [i for i in self.named if is_level(roles.names[i]) or i == roles.found.get("rsrp")]
        ids = [i for i, said in _of(self.named, IDS).items() if not said.unknown]
        if len(levels) == len(ids) == 1:
            carriers = [i for i, said in _of(self.named, CARRIERS).items() if not said.unknown]
            unchosen = carriers and "carrier" not in roles.chosen
            carrier = carriers[0] if unchosen else roles.found.get("carrier")
            return [Slot(levels[0], ids[0], carrier=carrier, serves=None)]
        negative = [
            i for i in roles.free() if -160 < np.median(np.nan_to_num(roles.numbers(i))) < -30
        ]
        choices = [] if levels else [{"rsrp": index} for index in negative]
        what = "the cell that each RSRP belongs to" if levels else "RSRP"
        raise roles.missing(what, choices, "cell and rsrp")

    def _doubt_unread(self, slots: list[Slot], neighbours: list[int]) -> None:
        """Warn of levels that are left out: those without an id, and another technology's."""
        read, names = {slot.rsrp for slot in slots}, self.roles.names
        technologies = {self.named[index].technology for index in read if index is not None}
        others = [
            index
            for index, said in _of(self.named, ["rsrp"]).items()
            if said.technology not in {"", *technologies} or said.unknown & {"second", "secondary"}
        ]
        others += [
            i for i in self.roles.free() if "'rsrp':" in "".join(self.roles.cells(i)).lower()
        ]
        if unread := [
            i for i in neighbours + others if i not in read and not self.roles.is_empty(i)
        ]:
            self.doubts.append(
                f"{self.roles.rows.heading.source}: the levels in "
                f"{', '.join(shown(names[index]) for index in dict.fromkeys(unread))} were not "
                "read: no column gives their cell, or they are nested, or of a second connection. "
                "To read them, list all cells in columns={'cell': [...], 'rsrp': [...]}."
            )

    def _record(self) -> None:
        """Enter the columns in `roles`, which describes the table by them."""
        found = self.roles.found
        if self.flag is not None:
            found["serving"] = self.flag
        elif self.all[0].rsrp is None and self.all[0].cell is not None:
            found["serving"] = self.all[0].cell
        for place, slot in enumerate(slot for slot in self.all if slot.rsrp is not None):
            columns = {"cell": slot.cell, "rsrp": slot.rsrp, "carrier": slot.carrier}
            for role, index in (columns | {"node": slot.node}).items():
                if index is not None and index not in found.values():
                    found[f"{role} {place}"] = index


def _is_neighbour(said: CellName) -> bool:
    return said.side == "neighbour" or bool(said.place)


def _of(columns: Named, quantities: tuple[str, ...] | list[str]) -> Named:
    return {index: said for index, said in columns.items() if said.quantity in quantities}


def _beside(group: Named, level: tuple[int, CellName]) -> Named:
    """The columns of a group that are about the same cell as its level: no "cell load" is."""
    _, own = level
    alike = {
        index: said
        for index, said in group.items()
        if said.unknown <= own.unknown and {said.technology, own.technology} != {"lte", "nr"}
    }
    if own.side == "serving" and not _of(alike, IDS):  # whatever else its name says
        alike |= {i: said for i, said in _of(group, IDS[:2]).items() if said.side == "serving"}
    return dict(sorted(alike.items(), key=lambda pair: pair[1].technology != own.technology))
