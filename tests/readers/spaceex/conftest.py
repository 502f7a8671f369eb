from xml.sax.saxutils import escape

import pytest

from falsbench.readers.spaceex import read_spaceex

_KINDS = {"const": 'dynamics="const"', "label": 'type="label"', "local": 'local="true"'}


class SpaceEx:
    """Writes small SpaceEx files. A parameter is `NAME`, then any of `:const`, `:label` and `:local`."""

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


@pytest.fixture(scope="session")
def sx():
    return SpaceEx()
