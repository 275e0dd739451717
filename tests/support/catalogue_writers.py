"""One catalogue at z = 0.5, laid out as each code's source writes it. A writer returns a path and the keys needed."""

import struct
from dataclasses import dataclass
from functools import partial

import bigfile
import h5py
import numpy as np
from astropy.table import Table

BOX, OMEGA_M, H, Z, A, PARTICLE = 400.0, 0.3175, 0.6711, 0.5, 2 / 3, 2e11
PER_KMS = 1 / (A * 100 * (OMEGA_M / A**3 + 1 - OMEGA_M) ** 0.5)
BARE = {"box_size": BOX, "redshift": Z}
NAMES = ["x", "y", "z", "vx", "vy", "vz", "mass"]


@dataclass
class Haloes:
    """In Mpc/h and peculiar km/s."""

    x: np.ndarray
    v: np.ndarray
    n: np.ndarray

    @classmethod
    def make(cls, seed=0, count=1500):
        random = np.random.default_rng(seed)
        x = random.random((300, 3))[random.integers(300, size=count)] * BOX + random.normal(0, 9, (count, 3))
        return cls(x.round(4) % BOX, random.normal(0, 400, (count, 3)).round(2), random.integers(20, 400, count))

    def __getitem__(self, rows):
        return Haloes(self.x[rows], self.v[rows], self.n[rows])

    @property
    def m(self):
        return self.n * PARTICLE

    @property
    def rows(self):
        return np.column_stack([self.x, self.v, self.m])

    def parts(self):
        """The second is empty."""
        return [self[:256], self[:0], self[256:]]


def group_tab(folder, haloes):
    (folder := folder / "groups_003").mkdir()
    for index, part in enumerate(haloes.parts()):
        header = struct.pack("<iiiQI", len(part.n), len(haloes.n), part.n.sum(), haloes.n.sum(), 3)
        whole, real = [part.n, part.n.cumsum()], [part.m / 1e10, part.x * 1e3, part.v * A, np.ones((len(part.n), 12))]
        columns = [each.astype("<i4") for each in whole] + [each.astype("<f4") for each in real]
        (folder / f"group_tab_003.{index}").write_bytes(header + b"".join(each.tobytes() for each in columns))
        (folder / f"group_ids_003.{index}").write_bytes(header + bytes(4 + 4 * part.n.sum()))
    return folder, BARE


_RUN = f"#a = {A:f}\n#Om = {OMEGA_M:f}; Ol = {1 - OMEGA_M:f}; h = {H:f}\n#Box size: {BOX:f} Mpc/h\n"


def _with_subhaloes(haloes):
    """Each with its parent's ID."""
    every = haloes[np.r_[: len(haloes.n), :100]]
    return zip(every.rows, [-1] * len(haloes.n) + list(range(100)), strict=True)


def _motion(row):
    return "{:.5f} {:.5f} {:.5f} {:.2f} {:.2f} {:.2f}".format(*row[:6])


def rockstar_parents(folder, haloes):
    """As find_parents writes it, with fewer values than names."""
    names = "#ID DescID M200b Vmax Vrms R200b Rs Np X Y Z VX VY VZ JX JY JZ Spin rs_klypin M200b_all Mvir PID\n"
    rows = (f"7 -1 {row[6]:.3e} 1 2 3 4 5 {_motion(row)} 1 2 3 {parent}\n" for row, parent in _with_subhaloes(haloes))
    (path := folder / "out_3_pid.list").write_text(names + _RUN + "".join(rows))
    return path, {"hosts_only": True}


def rockstar_ascii(folder, haloes):
    for index, low in enumerate([0, 100, 200, 300]):
        bounds = f"#Bounds: ({low:f}, 0.000000, 0.000000) - ({low + 100:f}, {BOX:f}, {BOX:f})\n"
        rows = (f"7 9 {r[6]:.3e} 1e9 1 2 3 4 {_motion(r)} 1 2 3\n" for r in haloes.rows if low <= r[0] < low + 100)
        names = "#id num_p mvir mbound_vir rvir vmax rvmax vrms x y z vx vy vz Jx Jy Jz\n"
        (folder / f"halos_3.{index}.ascii").write_text(names + _RUN + bounds + "".join(rows))
    return folder / "halos_3.1.ascii", {"hosts_only": False}


def hlist(folder, haloes):
    names = "scale id desc_scale desc_id num_prog pid upid desc_pid phantom sam_mvir mvir rvir rs vrms mmp? "
    names += "scale_of_last_MM vmax x y z vx vy vz Jx"
    text = "#" + " ".join(f"{name}({index})" for index, name in enumerate(names.split()))
    text += f" b_to_a b_to_a(500c)\n#Omega_M = {OMEGA_M:f}; Omega_L = {1 - OMEGA_M:f}; h0 = {H:f}\n"
    text += f"#Full box size = {BOX:f} Mpc/h\n#Scale: Scale factor of halo.\n"
    for row, parent in _with_subhaloes(haloes):
        text += f" {A:.5f} 7 0.7 8 1 {parent:8} {parent} -1 0 1e9 {row[6]:.5e} 1 2 3 1 0.1 4 {_motion(row)} 1 2 3\n"
    (path := folder / f"hlist_{A:.5f}.list").write_text(text)
    return path, {"hosts_only": True}


def subfind(folder, haloes, code="gadget4", dataset="Group"):
    unit, counter = (1.0, "Nsubhalos") if code == "gadget4" else (1e-3, "Nsubgroups")
    for index, part in enumerate(haloes.parts()):
        with h5py.File(folder / f"fof_subhalo_tab_003.{index}.hdf5", "w") as file:
            header = file.create_group("Header").attrs
            header.update(BoxSize=BOX / unit, Redshift=Z, Time=A, NumFiles=3)
            for name in ("Ngroups", counter):
                header.update({f"{name}_ThisFile": len(part.n), f"{name}_Total": len(haloes.n)})
            file.create_group("Parameters").attrs.update(
                Omega0=OMEGA_M, HubbleParam=H, UnitLength_in_cm=3.085678e24 * unit, UnitMass_in_g=1.989e43
            )
            for name, factor in (("Group", A), ("Subhalo", 1)):
                group = file.create_group(name)
                for column, values in (("Pos", part.x / unit), ("Vel", part.v * factor), ("Mass", part.m / 1e10)):
                    if len(values):
                        group[name + column] = values.astype("f4")
    return folder / "fof_subhalo_tab_003", {} if dataset == "Group" else {"dataset": dataset}


def big(folder, haloes, code):
    header = {"BoxSize": BOX, "ScalingFactor": A, "RSDFactor": PER_KMS, "OmegaM": OMEGA_M, "M0": PARTICLE / 1e10}
    blocks = {"LL-0.200/Position": haloes.x, "LL-0.200/Velocity": haloes.v, "LL-0.200/Length": haloes.n}
    if code == "nbodykit":
        first = np.full((1, 3), np.nan)
        blocks = {
            "CMPosition": np.r_[first, haloes.x],
            "CMVelocity": np.r_[first, haloes.v],
            "Length": np.r_[0, haloes.n],
        }
    elif code != "fastpm":
        # Its groups' header has neither the units nor UsePeculiarVelocity.
        factor = 1 if code == "mp-gadget-peculiar" else A
        header = {"BoxSize": BOX * 1e3, "Time": A, "RSDFactor": 1e3 * PER_KMS / factor, "Omega0": OMEGA_M}
        header |= {"NumFOFGroupsTotal": len(haloes.n), "NumPartInGroupTotal": [0, 9, 0, 0, 0, 0]}
        blocks = {
            "MassCenterPosition": haloes.x * 1e3,
            "MassCenterVelocity": haloes.v * factor,
            "Mass": haloes.m / 1e10,
        }
        blocks = {f"FOFGroups/{name}": values for name, values in blocks.items()} | {"1/Position": haloes.x[:9]}
    with bigfile.File(str(folder / "fof"), create=True) as file:
        with file.create("Header") as block:
            for key, value in header.items():
                block.attrs[key] = value
        for name, values in blocks.items():
            file.create_from_array(name, values, Nfile=2)
    return folder / "fof", {}


def compaso(folder, haloes, name="Sim"):
    """Positions and velocities are in units of the box. The last halo was merged into another."""
    import asdf

    header = {"BoxSize": BOX, "Redshift": Z, "ParticleMassHMsun": PARTICLE, "VelZSpace_to_kms": BOX / PER_KMS}
    header |= {"SimName": name, "TimeSliceRedshiftsPrev": [0.6]}
    (epoch := folder / name / "halos/z0.500/halo_info").mkdir(parents=True)
    (cleaning := folder / "cleaning" / name / "z0.500/cleaned_halo_info").mkdir(parents=True)
    for index, part in enumerate([haloes[:700], haloes[np.r_[700 : len(haloes.n), 0]]]):
        data = {
            "x_L2com": ((part.x / BOX + 0.5) % 1 - 0.5).astype("f4"),
            "v_L2com": (part.v * PER_KMS / BOX).astype("f4"),
        }
        data |= {"N": np.full(len(part.n), 35, "u4"), "id": np.arange(len(part.n), dtype="u8")}
        cleaned = {"N_total": np.r_[part.n[: len(part.n) - index], [0] * index].astype("u4")}
        for path, columns in ((epoch / "halo_info", data), (cleaning / "cleaned_halo_info", cleaned)):
            asdf.AsdfFile({"header": header, "data": columns}).write_to(f"{path}_{index:03}.asdf")
    return epoch.parent, {}


def hod(folder, haloes, shifted=False):
    rows = haloes.rows
    rows[:, 2] += shifted * rows[:, 5] * PER_KMS
    rows[:, :3] = (rows[:, :3] + BOX / 2) % BOX - BOX / 2
    (path := folder / "z0.500" / ("galaxies" + "_rsd" * shifted) / "LRGs.dat").parent.mkdir(parents=True)
    Table(rows, names=NAMES, meta={"Ncent": 1000, "Gal_type": "LRG"}).write(path, format="ascii.ecsv")
    return path, BARE


def desi(folder, haloes):
    table = Table(haloes.rows, names=[name.upper() for name in NAMES], meta={"BOXSIZE": BOX, "VELZ2KMS": 1 / PER_KMS})
    table.write(path := folder / "box.fits")
    return path, {"redshift": Z}


def fits_parts(folder, haloes, code):
    units = dict.fromkeys(NAMES[:3], "Mpc/h") | dict.fromkeys(NAMES[3:6], "km/s")
    for index, part in enumerate(haloes.parts()):
        meta = (
            {"NUM_TOT": len(haloes.n), "CHUNK_ID": index + 1, "NCHUNK": 3, "BOX_SIZE": BOX} if code == "ezmock" else {}
        )
        path = folder / f"box.{'' if code == 'ezmock' else 'sub'}{index}.fits"
        Table(part.rows.astype("f4"), names=NAMES, meta=meta, units=units).write(path)
    return path, {"redshift": Z} if code == "ezmock" else BARE


def vectors(folder, haloes, suffix):
    columns = {
        "name": [f"halo {n}" for n in haloes.n],
        "Pos": haloes.x * 1e3 / H,
        "Vel": haloes.v * 1e3,
        "M": haloes.m / H,
    }
    meta = {"redshift": Z, "h": H}
    Table(columns, units={"Pos": "kpc", "Vel": "m/s", "M": "solMass"}, meta=meta).write(
        path := folder / f"box.{suffix}"
    )
    return path, {"box_size": BOX}


def npz(folder, haloes):
    np.savez_compressed(
        path := folder / "box.npz", pos=np.asfortranarray(haloes.x), VEL=haloes.v, mass=haloes.m, redshift=Z
    )
    return path, {"box_size": BOX}


def npy(folder, haloes):
    np.save(path := folder / "box.npy", np.rec.fromarrays(haloes.rows.T, names=NAMES))
    return path, BARE


def hdf5(folder, haloes):
    with h5py.File(path := folder / "box.h5", "w") as file:
        file.update({"haloes/pos": haloes.x, "haloes/vel": haloes.v, "haloes/Mvir": haloes.m})
    return path, BARE


def text(folder, haloes, header=True):
    np.savetxt(path := folder / "box.txt", haloes.rows, header=" ".join(NAMES) * header)
    return path, BARE | ({} if header else {"columns": {"position": [0, 1, 2], "velocity": [3, 4, 5], "mass": 6}})


def ezmock_text(folder, haloes):
    header = f"BOX_SIZE={BOX:.10g} , NUM_GRID=64 , FIX_AMPLITUDE=F\nx(1) y(2) z(3) vx(4) vy(5) vz(6) m(7)"
    np.savetxt(path := folder / "box.dat", haloes.rows, header=header)
    return path, {"redshift": Z}


def csv(folder, haloes):
    Table(haloes.rows, names=NAMES).write(path := folder / "box.csv")
    return path, BARE


WRITERS = {
    **{each.__name__: each for each in (group_tab, rockstar_parents, rockstar_ascii, hlist, compaso, hod, desi)},
    **{each.__name__: each for each in (npz, npy, hdf5, text, ezmock_text, csv)},
    **{f"{c}-{d}": partial(subfind, code=c, dataset=d) for c in ("gadget4", "arepo") for d in ("Group", "Subhalo")},
    **{code: partial(big, code=code) for code in ("fastpm", "nbodykit", "mp-gadget", "mp-gadget-peculiar")},
    **{code: partial(fits_parts, code=code) for code in ("ezmock", "desi-parts")},
    **{f"vectors-{suffix}": partial(vectors, suffix=suffix) for suffix in ("fits", "ecsv")},
    "hod-shifted": partial(hod, shifted=True),
    "unnamed": partial(text, header=False),
}
