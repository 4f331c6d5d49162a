"""Writes the same two signals in every format, with the format's own library where it has one."""

import h5py
import numpy as np
import openpyxl
import pyuff
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

RATE = 200
A, B = np.random.default_rng(5).normal(size=(2, 43)).round(4)
TIME = np.arange(len(A)) / RATE


def csv(path):
    np.savetxt(path, np.column_stack([TIME, A, B]), fmt="%.4e", delimiter=",", header="time,a,b", comments="")


def tdms(path):
    timing = {"wf_increment": 1 / RATE, "unit_string": "g"}
    with TdmsWriter(path) as writer:
        for rows in np.array_split(np.arange(len(A)), 4):
            writer.write_segment([ChannelObject("run", n, values[rows], timing) for n, values in (("a", A), ("b", B))])


def lvm_text(segments, x_columns="No", separator="\t", steps=(0.005, 0.005)):
    """`segments` holds each one's time of day, samples per channel and rows."""
    lines = ["LabVIEW Measurement\t", f"Separator\t{'Tab' if separator == chr(9) else 'Comma'}"]
    lines += [f"X_Columns\t{x_columns}", "***End_of_Header***\t"]
    for moment, counts, rows in segments:
        lines += ["\t", "Channels\t2\t\t", f"Samples\t{counts[0]}\t{counts[1]}\t", "Date\t2024/03/05\t2024/03/05\t"]
        lines += [f"Time\t{moment}\t{moment}\t", "Y_Unit_Label\tg\tg\t", "X0\t0.0E+0\t0.0E+0\t"]
        lines += [f"Delta_X\t{steps[0]:.6f}\t{steps[1]:.6f}\t", "***End_of_Header***\t\t\t", "X_Value\ta\tb\tComment"]
        lines += ["\t".join("" if cell is None else f"{cell:.6f}" for cell in row) for row in rows]
    return "\r\n".join([*lines, ""]).replace("\t", separator)


def lvm(path):
    rows = [(None, a, b) for a, b in zip(A, B, strict=True)]
    path.write_bytes(lvm_text([("12:00:00.0", (20, 20), rows[:20]), ("12:00:00.1", (23, 23), rows[20:])]).encode())


def lvm_with_x(path):
    path.write_bytes(lvm_text([("12:00:00", (43, 43), zip(TIME, A, B, strict=True))], "One", ",").encode())


def uff_function(name, x, data, binary, **keys):
    ends = {"rsp_node": 1, "rsp_dir": 1, "ref_node": 1, "ref_dir": 1}
    kinds = {"func_type": 1, "abscissa_spec_data_type": 17, "ordinate_spec_data_type": 12, "abscissa_spacing": 1}
    settings = ends | kinds | {"orddenom_spec_data_type": 0, "ordinate_axis_units_lab": "g"} | keys
    return pyuff.prepare_58(binary=binary, id1=name, x=x, data=data, **settings)


def uff(path, binary=0):
    pyuff.UFF(str(path)).write_sets([uff_function("a", TIME, A, binary), uff_function("b", TIME, B, binary)], "add")


def uff_binary(path):
    uff(path, 1)


def mat(path):
    with path.open("wb") as file:
        savemat(file, {"a": A, "b": B[:, None], "t": TIME, "gain": 3.0, "who": "me"}, do_compression=True)


def mat_struct(path):
    with path.open("wb") as file:
        savemat(file, {"test": {"Fs": RATE, "a": A, "inner": {"b": B}}})


def mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in (("a", A[None]), ("b", B[:, None]), ("dt", [[1 / RATE]])):
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("who", data=np.full((43, 1), 65, "u2")).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample_rate"] = RATE
        file["run/a"], file["run/b"] = A, B
        file["run/loop"] = file["run"]


def npy(path):
    with path.open("wb") as file:
        np.save(file, np.rec.fromarrays([A, TIME, B], names="a,time,b"))


def npz(path):
    with path.open("wb") as file:
        np.savez_compressed(file, a=A, b=B, fs=RATE, extra=np.array({"x": 1}))


def xlsx(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the test"])
    sheet = book.create_sheet("Data")
    for row in [["Test 4"], [], [None, "Time\n(s)", "a", "b"], *([None, *row] for row in zip(TIME, A, B, strict=True))]:
        sheet.append(row)
    book.save(path)


def _wrapped(values, form, count):
    return ["".join(map(form.format, values[at : at + count])) for at in range(0, len(values), count)]


def peer(path, counts="NPTS=   43, DT=   .0050 SEC", form="{:15.7E}"):
    header = ["PEER NGA STRONG MOTION DATABASE RECORD", "Somewhere, 90", "ACCELERATION TIME SERIES IN UNITS OF G"]
    path.write_text("\n".join([*header, counts, *_wrapped(A, form, 5), ""]))


def csmip(path):
    lines = []
    for number, values in enumerate((A, B), 1):
        lines += [f"Corrected accelerogram   12345-L0000     Chan  {number}:  Up         from", "    1  100    1"]
        lines += ["    43 points of accel data equally spaced at  .005 sec, in cm/sec2. (8f10.7)"]
        lines += [*_wrapped(values, "{:10.7f}", 8), f"/&  ----------  End of data for channel  {number}  ----------"]
    path.write_text("\n".join([*lines, ""]))


WRITERS = dict.fromkeys(
    (csv, tdms, lvm, lvm_with_x, uff, uff_binary, mat, mat_struct, mat_73, hdf5, npy, npz, xlsx), ("a", "b")
) | {peer: ("acceleration",), csmip: ("acceleration_1", "acceleration_2")}
