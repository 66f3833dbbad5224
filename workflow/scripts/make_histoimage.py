from typing import TYPE_CHECKING

from direct3g.events.columns import ConeEvents
from direct3g.events.store import read_chunks, read_header
from direct3g.geometry.images import write_volume
from direct3g.physics.isotope import Isotope
from direct3g.projection.projector import Device
from direct3g.reconstruction.field import load_field
from direct3g.reconstruction.histoimage import make_histoimage
from direct3g.study.jobs import logged
from direct3g.study.setups import detector_from

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

inputs, outputs, params = snakemake.input, snakemake.output, snakemake.params

with logged(snakemake):
    detector, isotope = detector_from(params.detector), Isotope(**params.isotope)
    device = Device.choose(snakemake.config["device"], snakemake.threads)
    field, header = load_field(inputs.field), read_header(inputs.cones, ConeEvents)
    chunks = read_chunks(inputs.cones, ConeEvents)
    image = make_histoimage(chunks, header, field, detector, isotope, device, params.spatial_deg)
    write_volume(image.on_grid(field.image_grid), outputs.image)
