from contextlib import suppress
from dataclasses import replace
from xml.sax.saxutils import escape

import pytest

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Budget, SearchOver, Tally
from falsbench.readers.spaceex import read_spaceex
from falsbench.simulation.simulator import simulator_for

_KINDS = {
    "const": 'dynamics="const"',
    "label": 'type="label"',
    "local": 'local="true"',
    "own": 'controlled="true"',
    "foreign": 'controlled="false"',
}


class SpaceEx:
    """Writes small SpaceEx files. A parameter is `NAME`, then any of the `_KINDS`, each after a colon."""

    @staticmethod
    def component(name, params, *body):
        declared = [
            f'<param name="{param}" {" ".join(_KINDS[kind] for kind in kinds)}/>'
            for param, *kinds in (each.split(":") for each in params.split())
        ]
        return "\n".join([f'<component id="{name}">', *declared, *body, "</component>"])

    @staticmethod
    def location(name, flow="", invariant=""):
        formulas = f"<invariant>{escape(invariant)}</invariant><flow>{escape(flow)}</flow>"
        return f'<location id="{name}" name="{name}">{formulas}</location>'

    @staticmethod
    def transition(source, target, guard="", assignment="", label=""):
        parts = {"label": label, "guard": guard, "assignment": assignment}
        formulas = "".join(f"<{tag}>{escape(text)}</{tag}>" for tag, text in parts.items() if text)
        return f'<transition source="{source}" target="{target}">{formulas}</transition>'

    @staticmethod
    def bind(component, name, **maps):
        entries = "".join(f'<map key="{key}">{value}</map>' for key, value in maps.items())
        return f'<bind component="{component}" as="{name}">{entries}</bind>'

    @staticmethod
    def file(*components):
        return "\n".join(["<sspaceex>", *components, "</sspaceex>"])

    @staticmethod
    def read(xml, cfg, **overrides):
        data = xml if isinstance(xml, bytes) else xml.encode()
        return read_spaceex(data, cfg, name="m", xml_name="m.xml", cfg_name="m.cfg", **overrides)

    def network(self, *components, initially, forbidden="", **overrides):
        cfg = f'initially = "{initially}"\nforbidden = "{forbidden}"\ntime-horizon = 8'
        return self.read(self.file(*components), cfg, **overrides)

    def single(self, params, *body, **settings):
        return self.network(self.component("sys", params, *body), **settings)

    @staticmethod
    def witness(model, state, mode, integrator="taylor", inputs=None):
        """The time at which the meter accepts this start as a counterexample, or None."""
        tally = Tally()
        meter = Meter(simulator_for(replace(model, integrator=integrator)), Budget(), tally)
        with suppress(SearchOver):
            meter.propose(model.system.state(state, mode, inputs), model.horizon)
        return tally.witness and tally.witness.duration

    @staticmethod
    def remarks(model):
        """The notes, but for those on the cfg file."""
        return [note for note in model.notes if "cfg file" not in note and "time-horizon" not in note]


@pytest.fixture(scope="session")
def sx():
    return SpaceEx()
