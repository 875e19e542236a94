"""All that decides a denoised volume, beside its input."""

from ..core.parameters import Parameters, as_text, included, parameter
from ..junctions.params import Params

BINNINGS = {1: "no binning", 2: "binned by 2", 4: "binned by 4"}


class DenoiseSettings(Parameters):
    COMMAND = "denoise"
    PRODUCTS = ("denoised", "boundaries")

    params: Params = included(Params())
    binning: int = parameter(
        1,
        "Binning",
        "Average this many voxels along each axis first. Binning by 2 leaves an eighth of them.",
        choices=BINNINGS,
    )

    def flags(self) -> list[str]:
        """The flags of `foj3d denoise` for what differs from the defaults, or from "cell"."""
        preset = "cell" if self.params.method == "cell" else "default"
        flags = [] if preset == "default" else ["--preset", preset]
        usual = DenoiseSettings(params=Params.preset(preset)).values()
        for name, each in DenoiseSettings.declared().items():
            if (value := self.values()[name]) != usual[name] and name not in self.unused():
                flags += [str(each.flag)] if each.kind is bool else [str(each.flag), as_text(value)]
        return flags
