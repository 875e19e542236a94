"""Finding the image in an OME-Zarr store, and its levels."""

from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile

import zarr
from zarr.abc.store import Store
from zarr.storage import LocalStore

from ...errors import FojError, InputError, warn
from ..axes import arranged, frame_letters
from ..places import Place, Url
from ..volume import Volume, from_record
from .chunks import CheckedArray
from .scales import Attributes, Level
from .writing import RECORD


def read_pyramid(place: Place) -> Volume:
    try:
        node = _open(place)
        if isinstance(node, zarr.Array):
            return _lone_level(place, node)
        return _image(place, _image_group(place, node))
    except FojError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"not an OME-Zarr volume ({type(error).__name__}: {error})") from None


def _open(place: Place) -> zarr.Array | zarr.Group:
    store: Store
    if isinstance(place, Url):
        from .remote import RemoteStore

        store = RemoteStore(place)
    else:
        store = LocalStore(place, read_only=True)
    try:
        node = zarr.open(store, mode="r")
    except FileNotFoundError:
        cause = getattr(store, "refusal", None) or "there is no Zarr array or group at this place"
        raise InputError(cause) from None
    if isinstance(node, zarr.Array) or node.metadata.consolidated_metadata is None:
        return node
    return zarr.open_group(store, mode="r", use_consolidated=False)  # it lists absent levels too


def _ome(node: zarr.Array | zarr.Group) -> Attributes:
    attributes: Attributes = dict(node.attrs)
    return attributes.get("ome", attributes)


def _image_group(place: Place, group: zarr.Group) -> zarr.Group:
    """The group itself, or the first of those that bioformats2raw puts inside it."""
    if "multiscales" in _ome(group):
        return group
    if "plate" in _ome(group):
        well = _ome(group)["plate"]["wells"][0]["path"]
        raise InputError(f"it is a plate of many images; name one, such as {place}/{well}/0")
    numbered = takewhile(lambda child: child is not None, (group.get(str(n)) for n in count()))
    images = [c for c in numbered if isinstance(c, zarr.Group) and "multiscales" in _ome(c)]
    if not images:
        names = sorted(group.keys()) if group.store.supports_listing else []
        advice = f"; name an array or image inside it, such as {place}/{names[0]}" if names else ""
        raise InputError(f"not an OME-Zarr volume, since it has no multiscales{advice}")
    if len(images) > 1:
        warn(place, f"only the first of its {len(images)} images is read; the next is {place}/1")
    return images[0]


def _image(place: Place, group: zarr.Group) -> Volume:
    pyramid, *others = _ome(group)["multiscales"]
    if others:
        warn(place, "only the first of its pyramids is read; name another's array to read that")
    listed = [(dataset, group.get(dataset["path"])) for dataset in pyramid["datasets"]]
    levels = [(dataset, array) for dataset, array in listed if isinstance(array, zarr.Array)]
    if not levels:
        raise InputError("none of the levels that it lists is there; fetch it again")
    levels.sort(key=lambda level: -level[1].size)
    if listed[0][1] is None:
        warn(place, f"its finest level is absent, so level {levels[0][0]['path']} is read")
    volume = _placed(place, group, pyramid, levels)
    return replace(volume, notes=from_record(None, group.attrs.get(RECORD)).notes)


def _lone_level(place: Place, array: zarr.Array) -> Volume:
    """An array that was named by itself lies where the pyramid around it says."""
    parent = None
    if not place.name.lower().endswith(".zarr"):
        with suppress(InputError):
            parent = _open(place.parent)
    if isinstance(parent, zarr.Group):
        for pyramid in _ome(parent).get("multiscales", []):
            for dataset in pyramid["datasets"]:
                if dataset["path"] == place.name:
                    return _placed(place, parent, pyramid, [(dataset, array)])
    return Volume(CheckedArray.of(array, place))


def _placed(
    place: Place,
    group: zarr.Group,
    pyramid: Attributes,
    levels: list[tuple[Attributes, zarr.Array]],
) -> Volume:
    if "coordinateSystems" in pyramid:
        raise InputError("it is of a later version than 0.5; convert it to OME-Zarr 0.5")
    dataset, finest = levels[0]
    level = Level(place, pyramid, dataset, finest.shape)
    letters = level.letters()
    is_sparse = RECORD in group.attrs or "image-label" in _ome(group)
    data, *coarser = (
        arranged(CheckedArray.of(array, place, is_sparse), letters)
        for _, array in levels
        if array.ndim == finest.ndim
    )
    size, origin = level.placement()
    frames = frame_letters(letters)
    return Volume(data, size, origin, _coarser=tuple(coarser), _frame_axes=frames)
