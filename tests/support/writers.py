"""One catalogue, and writers of it in each snapshot format, made from the formats' descriptions."""

import struct
from dataclasses import dataclass, replace

import bigfile
import h5py
import hdf5plugin
import numpy as np

BOX, OMEGA_M, H, REDSHIFT = 384.0, 0.3175, 0.6711, 0.5
KPC = 3.085678e21


@dataclass
class Catalogue:
    """Type 0 has a mass for each particle, and type 1 one for all. Lengths are in Mpc/h."""

    positions: dict
    masses: dict
    redshift: float = REDSHIFT

    @classmethod
    def make(cls, seed=0, count=2000):
        random = np.random.default_rng(seed)
        centres = random.random((40, 3)) * BOX
        clustered = (centres[random.integers(40, size=2 * count)] + 12 * random.standard_normal((2 * count, 3))) % BOX
        # At 0, at L, outside the box, and on and between the planes where slabs of a 24³ mesh meet.
        special = np.array([0, BOX, -3, BOX + 5, 96, 128, 192, 256, 288, 88, 104, 120, 136, BOX - 8])
        clustered[: 3 * len(special)] = np.concatenate([np.outer(special, axis) for axis in (*np.eye(2, 3), [1, 1, 1])])
        total = 27.7537 * OMEGA_M * BOX**3
        gas = random.uniform(0.5, 1.5, count)
        return cls(
            {0: clustered[:count], 1: clustered[count:]}, {0: gas / gas.sum() * total / 6, 1: total * 5 / 6 / count}
        )

    def dark(self):
        return replace(self, positions={1: self.positions[1]}, masses={1: self.masses[1] * 6 / 5})

    def parts(self, count):
        """Uneven, with the second part empty."""
        for index in range(count):
            kept = {}
            for kind, positions in self.positions.items():
                cuts = np.linspace(0, 1, count + 1) ** (kind + 1) * len(positions)
                cuts[2 : 2 + (count > 2)] = cuts[1]
                kept[kind] = slice(round(cuts[index]), round(cuts[index + 1]))
            masses = {kind: mass[kept[kind]] if np.ndim(mass) else mass for kind, mass in self.masses.items()}
            yield replace(self, positions={kind: self.positions[kind][kept[kind]] for kind in kept}, masses=masses)

    def counts(self, types=6):
        return [len(self.positions.get(kind, ())) for kind in range(types)]

    def table(self, types=6):
        return [0.0 if np.ndim(mass := self.masses.get(kind, 0.0)) else mass for kind in range(types)]


def peculiar(positions):
    """Each particle's velocity in km/s, as a function of its place so that it follows it into any part."""
    return 900 * np.sin(np.roll(positions, 1, axis=1) / 7 + [1, 2, 3])


def gadget(base, catalogue, labelled=False, order="<", real="f4", parts=1, unit=1e-3, omega_m=OMEGA_M):
    def record(payload):
        return struct.pack(f"{order}I", len(payload)) + payload + struct.pack(f"{order}I", len(payload))

    for index, part in enumerate(catalogue.parts(parts)):
        z, positions = catalogue.redshift, np.concatenate(list(part.positions.values())) / unit
        header = struct.pack(
            f"{order}6I6d2d2i6I2i4d", *part.counts(), *part.table(), 1 / (1 + z), z, 0, 0, *catalogue.counts(),
            0, parts, BOX / unit, omega_m, 1 - omega_m, H,
        )  # fmt: skip
        blocks = {
            b"HEAD": header.ljust(256, b"\0"),
            b"POS ": positions.astype(order + real).tobytes(),
            b"VEL ": (peculiar(positions * unit) * (1 + z) ** 0.5).astype(order + real).tobytes(),
            b"ID  ": np.arange(len(positions), dtype=order + "u4").tobytes(),
            b"MASS": np.array(part.masses.get(0, []), order + real).tobytes(),
        }
        with open(f"{base}.{index}" if parts > 1 else base, "wb") as file:
            for label, payload in blocks.items():
                if payload:
                    file.write(record(label + struct.pack(f"{order}I", len(payload) + 8)) * labelled + record(payload))
    return base


def hdf5(base, catalogue, code="gadget", parts=1, real="f4", km_per_s=1.0):
    unit = {"swift": H, "gadget4-no-h": H, "arepo": 1.0}.get(code, 1e-3)
    types, z = {"gadget4": 2, "swift": 7}.get(code, 6), catalogue.redshift
    for index, part in enumerate(catalogue.parts(parts)):
        with h5py.File(f"{base}.{index}.hdf5" if parts > 1 else f"{base}.hdf5", "w") as file:
            header = file.create_group("Header").attrs
            header.update(NumPart_ThisFile=part.counts(types), NumPart_Total=catalogue.counts(types), Redshift=z)
            header.update(MassTable=part.table(types), NumFilesPerSnapshot=parts, BoxSize=BOX / unit, Time=1 / (1 + z))
            cosmology = {"Omega0": OMEGA_M, "HubbleParam": H}
            if code == "swift":
                header.update(Code=np.bytes_("SWIFT"), BoxSize=[BOX / unit] * 3, Time=[0.009], Redshift=[z])
                header["MassTable"] = np.zeros(7)
                file.create_group("Cosmology").attrs.update(Omega_m=[OMEGA_M], h=[H])
                file.create_group("Units").attrs["Unit length in cgs (U_L)"] = [3.08567758e24]
                file["Units"].attrs["Unit time in cgs (U_t)"] = [3.08567758e19 / km_per_s]
            elif code == "gadget4":
                file.create_group("Parameters").attrs.update(cosmology, UnitLength_in_cm=KPC, Hubble=0.1)
            elif code == "gadget4-no-h":
                parameters = {"HubbleParam": 1.0, "Hubble": 100 * H, "UnitLength_in_cm": 1e3 * KPC}
                file.create_group("Parameters").attrs.update(cosmology | parameters)
            else:
                header.update(cosmology | ({"UnitLength_in_cm": 1e3 * KPC} if code == "arepo" else {}))
            if km_per_s != 1 and code != "swift":
                header["UnitVelocity_in_cm_per_s"] = 1e5 * km_per_s
            for kind, positions in part.positions.items():
                if len(positions):
                    filters = hdf5plugin.Blosc() if code == "quijote" else {}
                    file.create_dataset(f"PartType{kind}/Coordinates", data=(positions / unit).astype(real), **filters)
                    stored = peculiar(positions) / km_per_s * (1 if code == "swift" else (1 + z) ** 0.5)
                    file.create_dataset(f"PartType{kind}/Velocities", data=stored.astype(real), **filters)
                    if not header["MassTable"][kind]:
                        file[f"PartType{kind}/Masses"] = np.broadcast_to(part.masses[kind], len(positions))
    return base


def swift_virtual(base, catalogue):
    hdf5(base, catalogue, "swift", parts=4, real="f8")
    with h5py.File(f"{base}.hdf5", "w") as file, h5py.File(f"{base}.0.hdf5") as first:
        for group in ("Header", "Units", "Cosmology"):
            first.copy(group, file)
        file["Header"].attrs.update(NumFilesPerSnapshot=1, NumPart_ThisFile=catalogue.counts(7))
        for kind in catalogue.positions:
            for column, row in (("Coordinates", (3,)), ("Velocities", (3,)), ("Masses", ())):
                name = f"PartType{kind}/{column}"
                layout, start = h5py.VirtualLayout((catalogue.counts()[kind], *row), "f8"), 0
                for index, part in enumerate(catalogue.parts(4)):
                    if count := part.counts()[kind]:
                        layout[start : start + count] = h5py.VirtualSource(
                            f"{base.name}.{index}.hdf5", name, (count, *row)
                        )
                    start += count
                file.create_virtual_dataset(name, layout)
    return base.with_name(f"{base.name}.hdf5")


def big(path, catalogue, code="mp-gadget", parts=1, power_of_a=None, rsd_factor=True, **attributes):
    """Through the bigfile library itself. It stores the peculiar velocity times a^power_of_a."""
    power_of_a = (code == "mp-gadget") if power_of_a is None else power_of_a
    unit, a = 1e-3 if code == "mp-gadget" else 1.0, 1 / (1 + catalogue.redshift)
    with bigfile.File(str(path), create=True) as file:
        values = {"BoxSize": BOX, "ScalingFactor": a, "OmegaM": OMEGA_M}
        if code != "fastpm-old":
            values = {"BoxSize": BOX / unit, "Time": a, "UnitLength_in_cm": 1e3 * KPC * unit, "CodeVersion": "a b"}
            values |= {"TotNumPart": catalogue.counts(), "MassTable": catalogue.table()}
            values["UsePeculiarVelocity"] = int(power_of_a == 0)
        if rsd_factor:
            values["RSDFactor"] = 1 / (a * 100 * unit * (OMEGA_M / a**3 + 1 - OMEGA_M) ** 0.5) / a**power_of_a
        with file.create("." if code == "fastpm-old" else "Header") as block:
            for key, value in (values | attributes).items():
                block.attrs[key] = value
        for kind, positions in catalogue.positions.items():
            folder = "" if code == "fastpm-old" else f"{kind}/"
            file.create_from_array(
                f"{folder}Position", (positions / unit).astype("f8" if unit < 1 else "f4"), Nfile=parts
            )
            file.create_from_array(f"{folder}Velocity", (peculiar(positions) * a**power_of_a).astype("f4"), Nfile=parts)
            if np.ndim(catalogue.masses[kind]):
                file.create_from_array(f"{folder}Mass", catalogue.masses[kind].astype("f4"), Nfile=2)
    return path


def big_mesh(path, values, name="Field", box_size=BOX, **attributes):
    with bigfile.File(str(path), create=True) as file, file.create_from_array(name, values.ravel(), Nfile=3) as block:
        block.attrs["ndarray.shape"] = values.shape
        block.attrs["BoxSize"] = [box_size] * 3
        for key, value in attributes.items():
            block.attrs[key] = value
    return path


def plain(path, positions, mass=None, **header):
    """Dark matter in Gadget's HDF5 layout and in Mpc/h. An attribute that is None is left out."""
    counts = [0, len(positions)]
    values = {"BoxSize": BOX, "UnitLength_in_cm": 1e3 * KPC, "Omega0": OMEGA_M, "MassTable": mass and [0, mass]}
    with h5py.File(path, "w") as file:
        attributes = file.create_group("Header").attrs
        attributes.update(NumPart_ThisFile=counts, NumPart_Total=counts, Redshift=0.0, Time=1.0)
        attributes.update({key: value for key, value in (values | header).items() if value is not None})
        file["PartType1/Coordinates"] = positions
    return path


def sparse_gadget(path, count, totals, parts=1, first=(), last=()):
    """Format 1 with holes for its blocks, apart from the first and the last position."""
    mass = 27.7537 * OMEGA_M * BOX**3 / (count * parts)
    fields = [0, count, 0, 0, 0, 0, 0, mass, 0, 0, 0, 0, 1, 0, 0, 0, *totals, 0, parts, BOX, OMEGA_M, 1 - OMEGA_M, H]
    header, first, last = (
        struct.pack("<6I6d2d2i6I2i4d", *fields),
        *(np.array(x, "<f4").tobytes() for x in (first, last)),
    )
    with open(path, "wb") as file:
        for size, start, end in [(256, header, b""), (12 * count, first, last), (12 * count, b"", b"")]:
            marker = struct.pack("<I", size % 2**32)
            file.write(marker + start)
            file.seek(size - len(start) - len(end), 1)
            file.write(end + marker)
    return path


def painted_by_hand(catalogue, nmesh, order):
    """B-spline weights from their piecewise definitions, for every particle and plane."""
    kernels = {
        1: lambda s: (s >= -0.5) & (s < 0.5),
        2: lambda s: np.maximum(1 - np.abs(s), 0),
        3: lambda s: np.where(np.abs(s) < 0.5, 0.75 - s**2, np.maximum(1.5 - np.abs(s), 0) ** 2 / 2),
        4: lambda s: np.where(
            np.abs(s) < 1, (4 - 6 * s**2 + 3 * np.abs(s) ** 3) / 6, np.maximum(2 - np.abs(s), 0) ** 3 / 6
        ),
    }
    density = 0
    for kind, positions in catalogue.positions.items():
        distance = (positions.T[..., None] * nmesh / BOX - np.arange(nmesh) + nmesh / 2) % nmesh - nmesh / 2
        x, y, z = kernels[order](distance) * 1.0
        weighted = x * np.reshape(catalogue.masses[kind], (-1, 1))
        density += (weighted.T[:, None] * y.T) @ z  # summed over the particles
    return density / density.mean() - 1


VARIANTS = {
    "format-1": gadget,
    "format-1-big-double-parts": lambda base, c: gadget(base, c, order=">", real="f8", parts=3),
    "format-2-in-mpc": lambda base, c: gadget(base, c, labelled=True, unit=1.0),
    "format-2-big-parts": lambda base, c: gadget(base, c, labelled=True, order=">", parts=5),
    "gadget-hdf5": hdf5,
    "quijote": lambda base, c: hdf5(base, c, "quijote", parts=8),
    "arepo": lambda base, c: hdf5(base, c, "arepo", parts=3, real="f8"),
    "gadget4": lambda base, c: hdf5(base, c, "gadget4"),
    "gadget4-no-h": lambda base, c: hdf5(base, c, "gadget4-no-h", real="f8"),
    "swift": lambda base, c: hdf5(base, c, "swift", parts=2, real="f8"),
    "swift-virtual": swift_virtual,
    "mp-gadget": lambda base, c: big(base, c, parts=12),
    "fastpm": lambda base, c: big(base, c, "fastpm"),
    "fastpm-old": lambda base, c: big(base, c, "fastpm-old", parts=2),
}
VELOCITY_VARIANTS = {
    "arepo-in-m/s": lambda base, c: hdf5(base, c, "arepo", km_per_s=1e-3),
    "swift-in-mpc/gyr": lambda base, c: hdf5(base, c, "swift", km_per_s=977.8),
    "mp-gadget-peculiar": lambda base, c: big(base, c, power_of_a=0, rsd_factor=False),
    "mp-gadget-no-factor": lambda base, c: big(base, c, rsd_factor=False),
    "mp-genic": lambda base, c: big(base, c, power_of_a=-0.5, rsd_factor=False, Seed=1),
}
