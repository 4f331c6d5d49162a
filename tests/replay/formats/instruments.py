"""Writes the writers' two signals as instruments and data centres lay them out."""

import warnings

import numpy as np
import pytest
from scipy.io import wavfile

from tests.replay.formats.writers import RATE, TIME, A, B

ROWS = list(zip(TIME, A, B, strict=True))


def save(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def fixed(values, per_line, form):
    cells = [format(value, form) for value in values]
    return ["".join(cells[at : at + per_line]) for at in range(0, len(cells), per_line)]


def header(count, unset, known):
    return [known.get(place, unset) for place in range(1, count + 1)]


def terminal(path):
    save(path, ["booting v1.2", *(f"[2024-03-05 12:00:{t:06.3f}] a: {a} b: {b}" for t, a, b in ROWS)])


def toa5(path):
    head = ['"TOA5","rig","CR6","7"', '"TIMESTAMP","a","b"', '"TS","mV/V","furlongs"', '"","Smp","Avg"']
    save(path, head + [f'"2024-03-05 12:00:{t:06.3f}",{a:.4f},{b:.4f}' for t, a, b in ROWS])


def mts(path):
    lines = ["MTS793|MPT|DEU|1|2|,|.|:|49|1|1|A", "", "Bediener Information\t\tZeit:\t1,5\ts", "Masse\t53,4", "Ende"]
    for rows in (ROWS[:20], ROWS[20:]):
        lines += ["", f"Datenerfassung\t\tZeit:\t{rows[-1][0]}\ts", "Laufzeit\ta\tb", "s\tmm\tkN"]
        lines += [f"{t:.3f}\t{a:.4f}\t{b:.4f}".replace(".", ",") for t, a, b in rows]
    save(path, lines)


def rigol(path):
    head = ["X,a,b,Start,Increment,", f"Sequence,Volt,Volt,-0.1,{1 / RATE:e},"]
    save(path, head + [f"{n + 22},{a:.4e},{b:.4e}," for n, (_, a, b) in enumerate(ROWS)])


def tektronix_beside(path):
    def settings(name):
        said = ['"Record Length",43,"Points"', f'"Sample Interval",{1 / RATE},s', f"Source,{name},"]
        return said + [",,"] * 40

    pairs = zip(settings("a"), settings("b"), ROWS, strict=True)
    save(path, [f"{left},{t:.4e},{a:.4e},,{right},{t:.4e},{b:.4e}" for left, right, (t, a, b) in pairs])


def tektronix_above(path):
    head = ["Model,MSO2024", "Firmware Version,1.56", "", "Horizontal Units,S,", f"Sample Interval,{1 / RATE},"]
    save(path, [*head, "Vertical Units,V,A", "Label,,", "TIME,a,b", *(f"{t:.4e},{a:.4e},{b:.4e}" for t, a, b in ROWS)])


def knet(path):
    said = {"Origin Time": "2024/03/05 12:00:00", "Lat.": "36.0", "Sampling Freq(Hz)": f"{RATE}Hz", "Dir.": "N-S"}
    said |= {"Scale Factor": "2000(gal)/20000000", "Memo.": ""}
    counts = [f"{round(value * 1e4):8d} " for value in A]
    save(path, [f"{key:18}{text}" for key, text in said.items()] + fixed(counts, 8, "s"))


def cosmos(path, unit="cm/sec2(04)", reals=None):
    lines = []
    for channel, values in enumerate((A, B), 1):
        lines += ["Uncorrected acceleration  (Format v01.20 with 13 text lines)", f"Sta Chan {channel:3}: 90 deg"]
        lines += [" 100 Real-header values follow on  17 lines, Format= (6F13.6)"]
        lines += fixed(header(100, -999, reals or {34: 0.002, 42: 426212, 62: 1000 / RATE}), 6, "13.6f")
        lines += ["   1 Comment line(s) follow", "| 5 acceleration pts, units=g"]
        lines += [f"{len(values):8} uncor. accel. pts, approx 0 secs, units={unit}, Format=(10F7.4)"]
        lines += [*fixed(values, 10, "7.4f"), f"End-of-data for Chan {channel}"]
    save(path, lines)


def smc(path, rate=RATE, values=A):
    lines = ["1 UNCORRECTED ACCELEROGRAM", *"*" * 10, *fixed(header(48, -32768, {16: 2, 17: len(A)}), 8, "10d")]
    save(path, [*lines, *fixed(header(50, 1.7e38, {2: rate}), 5, "15.7E"), "|", "| 1 2", *fixed(values, 8, "10.6f")])


def geonet(path):
    lines = []
    for direction, values in (("S14E", A), ("Up", B)):
        lines += ["Uncorrected accelerogram 20240305_120000_TEST GNS Science", "Site TEST", *["text"] * 8]
        lines += ["Raw readings in units of 0.01 mm/s/s  at intervals of 0.005 s", "", f"Component {direction}"]
        lines += ["text"] * 3 + fixed(header(40, 0, {31: len(A), 34: len(A)}), 10, "8d")
        lines += fixed(header(60, 0, {26: 1 / RATE}), 10, "8.4f") + fixed(100 * values, 10, "8.3f")
    save(path, lines)


def csmip_uncorrected(path):
    counts = f"{len(A):6} Accelerogram points at {RATE} pts/sec in units of g.       Format: (8f9.6)"
    save(path, ["Uncorrected Accelerogram Data", "Chan  1: 360 Deg", counts, *fixed(A, 8, "9.6f"), "/&  End of data"])


def wav(path):
    wavfile.write(path, RATE, np.column_stack([A, B]))


def parquet(path):
    arrow, writer = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    stamps = np.datetime64("2024-03-05", "us") + np.round(1e6 * TIME).astype("timedelta64[us]")
    writer.write_table(arrow.table({"when": stamps, "remark": ["ok"] * len(A), "a": A, "b (g)": B}), path)


def _matlab(path, value, version):
    with warnings.catch_warnings(action="ignore"):
        pytest.importorskip("matio").save_to_mat(path, {"run": value}, version=version)


def matlab_table(path, version="v7"):
    _matlab(path, pytest.importorskip("pandas").DataFrame({"time": TIME, "a": A, "b": B}), version)


def matlab_timetable(path, version="v7.3"):
    pandas = pytest.importorskip("pandas")
    index = pandas.Index(np.round(1000 * TIME).astype("timedelta64[ms]"), name="Time")
    _matlab(path, pandas.DataFrame({"a": A, "b": B}, index=index), version)


def matlab_timeseries(path, version="v7"):
    """With even times, which MATLAB keeps as a start, a step and a count."""
    opaque = pytest.importorskip("matio.utils.matclass").MatlabOpaque
    timing = {"Start_": [[0.0]], "Increment_": [[1000 / RATE]], "Length": [[len(A)]], "Units": ["milliseconds"]}
    timing = opaque({key: np.array(value) for key, value in timing.items()}, "tsdata.timemetadata")
    saved = {"Data_": np.column_stack([A, B]), "Time_": np.empty((0, 0)), "TimeInfo": timing}
    _matlab(path, opaque(saved, "timeseries"), version)


def traces(*parts):
    """Each part is a channel, its values, its start in seconds and its rate."""
    with warnings.catch_warnings(action="ignore"):
        obspy = pytest.importorskip("obspy")
    start = obspy.UTCDateTime(2024, 3, 5)
    stats = [{"channel": name, "sampling_rate": rate, "starttime": start + at} for name, _, at, rate in parts]
    return obspy.Stream([obspy.Trace(part[1].copy(), own) for part, own in zip(parts, stats, strict=True)])


def miniseed(path):
    traces(("HNE", A, 0, RATE), ("HNN", B, 0, RATE)).write(str(path), "MSEED", reclen=256)


def sac(path):
    traces(("HNE", A, 0, RATE)).write(str(path), "SAC")


INSTRUMENTS = dict.fromkeys(
    (terminal, toa5, mts, rigol, tektronix_beside, tektronix_above, parquet, matlab_table, matlab_timetable), ("a", "b")
) | {
    knet: ("acceleration",),
    cosmos: ("acceleration_1", "acceleration_2"),
    smc: ("acceleration",),
    geonet: ("S14E", "Up"),
    csmip_uncorrected: ("acceleration",),
    wav: ("channel 1", "channel 2"),
    matlab_timeseries: ("run[1]", "run[2]"),
    miniseed: ("HNE", "HNN"),
    sac: ("HNE",),
}
