"""Node voltages of many operating points at once, by power-grid-model."""

import copy
from typing import Any

import numpy as np
import power_grid_model as pgm

from grids.admittances import Admittances
from grids.connections import ACROSS, ROTATION, TO_SEQUENCES

VOLTS = 1000.0
"""Every node's rating. An admittance in MVA at 1 pu is then one in siemens."""
STIFF_VA = 1e30
TOLERANCE_PU = 1e-10
_SETTLED_PU = 1e-7
_MOST_PASSES = 30


class NodeVoltages:
    """Has a load at every node, and a source at every slack."""

    def __init__(self, network: Admittances) -> None:
        self._network, self._nodes = network, len(network.idle_pu)
        self._is_balanced = len(network.sequences) == 1
        self._load = "sym_load" if self._is_balanced else "asym_load"
        nodes, slacks, positive = np.arange(self._nodes), network.slacks, network.positive
        parts = {
            "node": _array("node", self._nodes, u_rated=VOLTS),
            self._load: _at(self._load, nodes, type=0, p_specified=0, q_specified=0),
            "source": _at("source", slacks, sk=STIFF_VA, **_polar(network.idle_pu[slacks])),
            "shunt": _at(
                "shunt", nodes, g1=positive.shunt.real, b1=positive.shunt.imag, g0=0, b0=0
            ),
        }
        if self._is_balanced:
            impedance = 1 / positive.series
            parts["generic_branch"] = self._branches(
                "generic_branch",
                np.ones(len(impedance), bool),
                r1=impedance.real,
                x1=impedance.imag,
                g1=0,
                b1=0,
                k=np.abs(positive.ratio),
                theta=np.angle(positive.ratio),
            )
        else:
            self._add_sequences(parts)
        first = 0
        for part in parts.values():
            part["id"] = first + np.arange(len(part))
            first += len(part)
        self._model = pgm.PowerGridModel({name: part for name, part in parts.items() if len(part)})

    def fresh(self) -> "NodeVoltages":
        twin = copy.copy(self)
        twin._model = self._model.copy()
        return twin

    def balanced(self, drawn_mva: np.ndarray) -> np.ndarray:
        """By point and node, as `drawn_mva` is. NaN where a flow does not converge."""
        return self._solve(drawn_mva, None)

    def unbalanced(self, drawn_mva: np.ndarray) -> np.ndarray:
        """By point, node and line. The last axis of `drawn_mva` is the lines, then the pairs.

        The library has no load between two lines, and its source has an impedance in the positive
        sequence too, where pandapower's has none. So each pass puts those loads on the lines, and
        raises the source by its drop, according to the voltages of the pass before.
        """
        slacks, idle_pu = self._network.slacks, self._network.idle_pu
        voltage = np.tile(idle_pu[:, None] * ROTATION, (len(drawn_mva), 1, 1))
        source_pu = np.tile(idle_pu[slacks], (len(drawn_mva), 1))
        if len(slacks) == 1:
            source_pu += (drawn_mva.sum(axis=(1, 2))[:, None] / source_pu).conj() / self._source
        pairs, pair_mva = ACROSS[3:], drawn_mva[..., 3:]
        left = np.arange(len(drawn_mva))
        for _ in range(_MOST_PASSES):
            before = voltage[left]
            line_mva = drawn_mva[left, :, :3]
            if pair_mva.any():
                line_mva = line_mva + before * ((pair_mva[left] / (before @ pairs.T)) @ pairs)
            voltage[left] = after = self._solve(line_mva, source_pu[left])
            drop_pu = idle_pu[slacks] - after[:, slacks] @ TO_SEQUENCES[1]
            source_pu[left] += drop_pu
            moved_pu = np.abs(after - before).max(axis=(1, 2)) * pair_mva[left].any(axis=(1, 2))
            left = left[np.maximum(moved_pu, np.abs(drop_pu).max(axis=1)) > _SETTLED_PU]
            if not len(left):
                return voltage
        voltage[left] = np.nan
        return voltage

    def _solve(self, drawn_mva: np.ndarray, source_pu: np.ndarray | None) -> np.ndarray:
        """The quick method first. Newton's is for the points at which that fails."""
        voltage = np.full(drawn_mva.shape, np.nan, complex)
        left = np.arange(len(drawn_mva))
        for method in ("iterative_current", "newton_raphson"):
            drawn_va = 1e6 * drawn_mva[left]
            update: dict[str, Any] = {
                self._load: {
                    "p_specified": drawn_va.real.copy(),
                    "q_specified": drawn_va.imag.copy(),
                }
            }
            if source_pu is not None:
                update["source"] = _polar(source_pu[left])
            result = self._model.calculate_power_flow(
                symmetric=self._is_balanced,
                error_tolerance=TOLERANCE_PU,
                max_iterations=50,
                calculation_method=method,
                update_data=update,
                output_component_types={"node": ["u_pu", "u_angle"]},
                continue_on_batch_error=True,
            )["node"]
            error = self._model.batch_error
            solved = slice(None) if error is None else error.succeeded_scenarios
            voltage[left[solved]] = result["u_pu"][solved] * np.exp(1j * result["u_angle"][solved])
            if error is None:
                break
            left = left[error.failed_scenarios]
        return voltage

    def _add_sequences(self, parts: dict[str, np.ndarray]) -> None:
        """Branches have their series impedances alone. Every path to earth is a shunt."""
        zero, positive, negative = self._network.sequences
        parts["shunt"]["g0"], parts["shunt"]["b0"] = zero.shunt.real, zero.shunt.imag
        self._source = source = (negative.shunt - positive.shunt)[self._network.slacks]
        parts["source"]["sk"] = 1e6 * np.abs(source)
        parts["source"]["rx_ratio"] = -source.real / source.imag
        parts["source"]["z01_ratio"] = 1e12

        passes_zero = np.abs(zero.series) > 1e-12 * np.abs(positive.series)
        is_line = passes_zero & (positive.ratio == 1)
        z1, z0 = 1 / positive.series, 1 / zero.series
        parts["line"] = self._branches(
            "line",
            is_line,
            r1=z1.real,
            x1=z1.imag,
            r0=z0.real,
            x0=z0.imag,
            c1=0,
            c0=0,
            tan1=0,
            tan0=0,
        )
        clock = np.rint(np.angle(positive.ratio) / (np.pi / 6)).astype(int) % 12
        star = np.where(passes_zero, pgm.WindingType.wye_n, pgm.WindingType.wye)
        earthing = (z0 - z1) * passes_zero / 3
        rated_mva = 0.1 / np.abs(z1)
        parts["transformer"] = self._branches(
            "transformer",
            ~is_line,
            u1=VOLTS * np.abs(positive.ratio),
            u2=VOLTS,
            sn=1e6 * rated_mva,
            uk=0.1,
            pk=1e6 * z1.real * rated_mva**2,
            winding_from=np.where(clock % 2, pgm.WindingType.delta, star),
            winding_to=star,
            clock=clock,
            r_grounding_to=earthing.real,
            x_grounding_to=earthing.imag,
            **dict.fromkeys(["i0", "p0", "tap_side", "tap_size"], 0),
            **dict.fromkeys(["tap_pos", "tap_min", "tap_max", "tap_nom"], 0),
        )

    def _branches(self, kind: str, chosen: np.ndarray, **fields: Any) -> np.ndarray:
        positive = self._network.positive
        fields |= {"from_node": positive.start, "to_node": positive.end}
        chosen = chosen & (positive.start != positive.end)
        own = {name: np.broadcast_to(value, len(chosen))[chosen] for name, value in fields.items()}
        return _array(kind, int(chosen.sum()), from_status=1, to_status=1, **own)


def _polar(voltage_pu: np.ndarray) -> dict[str, np.ndarray]:
    return {"u_ref": np.abs(voltage_pu), "u_ref_angle": np.angle(voltage_pu)}


def _at(kind: str, nodes: np.ndarray, **fields: Any) -> np.ndarray:
    return _array(kind, len(nodes), node=nodes, status=1, **fields)


def _array(kind: str, count: int, **fields: Any) -> np.ndarray:
    array = pgm.initialize_array("input", kind, count)
    for name, value in fields.items():
        array[name] = value
    return array
