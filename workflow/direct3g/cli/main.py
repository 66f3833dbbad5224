"""The command line. Each command imports what it needs only when it runs."""

import argparse
import sys
from collections.abc import Sequence

from direct3g import __version__
from direct3g.errors import InputError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="direct3g", description="Simulate and reconstruct three-gamma PET."
    )
    parser.add_argument("--version", action="version", version=f"direct3g {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser(
        "run",
        help="run the study in the current folder",
        description="Run the study here. Other options and targets go to Snakemake.",
        allow_abbrev=False,
    )
    run.add_argument(
        "--preset", choices=("default", "smoke", "workstation", "paper"), default="default"
    )
    run.add_argument(
        "--configfile",
        "--configfiles",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="YAML laid over the preset",
    )
    run.add_argument(
        "--slurm", action="store_true", help="submit the jobs with the packaged SLURM profile"
    )

    inspect = commands.add_parser(
        "inspect", help="say what was understood of a file of hits or a volume"
    )
    inspect.add_argument(
        "file", help="ROOT hits, NIfTI, MetaImage, NRRD, Interfile, or XCAT output"
    )
    inspect.add_argument("--json", action="store_true", help="for a program instead of a person")

    build = commands.add_parser(
        "reconstruct", help="make an image from ROOT hits, with no training"
    )
    build.add_argument("hits", nargs="+", metavar="HITS.root", help="the files of one acquisition")
    build.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="IMAGE",
        help=".nii.gz, .nii, .mha or .nrrd; a PNG is written beside it",
    )
    for flag, options, text in (
        ("--scanner", {"default": "human"}, "human, mouse or a scanner file"),
        ("--isotope", {"default": "sc44"}, "sc44 or an isotope file"),
        ("--method", {"choices": ("histoimage", "mlem"), "default": "mlem"}, "how to reconstruct"),
        ("--mu", {"metavar": "MAP"}, "attenuation at 511 keV, in the scanner's frame"),
        ("--mu-unit", {"choices": ("1/mm", "1/cm"), "default": "1/mm"}, "the map's unit"),
        ("--save-events", {"metavar": "FILE.h5"}, "also write each event's LOR and cone"),
        ("--voxel-mm", {"type": float}, "by default, a 200th of the bore"),
        ("--updates", {"type": int, "default": 24}, "of MLEM"),
        (
            "--device",
            {"choices": ("auto", "cpu", "cuda"), "default": "auto"},
            "for the projections",
        ),
        ("--threads", {"type": int}, "by default, all cores"),
        ("--seed", {"type": int, "default": 1}, "of the detector's response"),
    ):
        default = " (default: %(default)s)" if "default" in options else ""
        build.add_argument(flag, help=text + default, **options)  # type: ignore[arg-type]
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and options.command != "run":
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    try:
        if options.command == "run":
            from direct3g.cli.run import run_workflow

            return run_workflow(options.preset, options.configfile, options.slurm, rest)
        if options.command == "inspect":
            from direct3g.cli.inspect import inspect_file

            print(inspect_file(options.file, options.json))
        else:
            from direct3g.cli.reconstruct import reconstruct

            reconstruct(options)
    except (InputError, OSError) as error:
        print(f"direct3g: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
