"""A server on loopback that stands for the publishers, and made-up people in each set's published layout."""

import hashlib
import http.server
import io
import threading
import urllib.parse
import zipfile

import h5py
import numpy as np
import pandas as pd
import scipy.io
import wfdb

from ppgjax.data.simulator import simulate
from ppgjax.signal.filters import resample


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        mirror, name = self.server, urllib.parse.unquote(self.path).lstrip("/")
        asked = int(self.headers.get("Range", "bytes=0-")[6:-1])
        mirror.requests.append((name, asked))
        fault = mirror.faults[name].pop(0) if mirror.faults.get(name) else None
        start = asked if mirror.honours_range else 0
        if isinstance(fault, str) and fault.isdecimal():
            return self.send_error(int(fault))
        if name not in mirror.files or start >= len(mirror.files[name]):
            return self.send_error(416 if name in mirror.files else 404)
        content = mirror.files[name][start:]
        if fault == "flip":
            middle = len(content) // 8
            content = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        self.close_connection = isinstance(fault, int)
        self.wfile.write(content[:fault] if isinstance(fault, int) else content)

    def log_message(self, *arguments):
        pass


class Mirror(http.server.ThreadingHTTPServer):
    """`faults` has what goes wrong with a file, request by request: a status, "flip", or the bytes before a cut."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.faults, self.requests, self.honours_range = {}, {}, [], True
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def handle_error(self, request, address):
        pass  # A client may hang up once it has what it needs.

    def publish(self, files, sums="SHA256SUMS.txt", folder=""):
        lines = [f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items()]
        listed = {sums: "".join(lines).encode()} if sums else {}
        self.files |= {folder + name: content for name, content in (files | listed).items()}


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()


def workbook(*sheets):
    with pd.ExcelWriter(content := io.BytesIO()) as writer:
        for number, rows in enumerate(sheets, 1):
            pd.DataFrame(rows).to_excel(writer, sheet_name=f"Sheet{number}", header=False, index=False)
    return content.getvalue()


def ppg_bp(people):
    header = ["Num.", "subject_ID", "Sex(M/F)", "Age(year)", "Height(cm)", "Weight(kg)"]
    header += ["Systolic Blood Pressure(mmHg)", "Diastolic Blood Pressure(mmHg)", "Heart Rate(b/m)", "BMI(kg/m^2)"]
    header += ["Hypertension", "Diabetes", "cerebral infarction", "cerebrovascular disease"]
    rows, files = [["Title"] + [None] * 13, header], {"Data File/": b""}
    for number in range(1, people + 1):
        person = simulate(0, number, 8.0)
        age, sbp, dbp = (round(person.labels[name]) for name in ("age", "sbp", "dbp"))
        diseases = ["Normal" if sbp < 120 else "Prehypertension", "Type 2 Diabetes" if number % 2 else None, None, None]
        rows.append([number, number, "Female" if number % 3 else "Male", age, 170, 65, sbp, dbp, 70, 22.5, *diseases])
        segments = resample(person.signals["ppg"], person.fs, 1000.0)[500:6800].reshape(3, -1)
        for index, segment in enumerate(segments, 1):
            files[f"Data File/0_subject/{number}_{index}.txt"] = "".join(f"{x:.0f}.0\t" for x in segment)
    return {"PPG-BP Database.zip": zipped(files | {"Data File/PPG-BP dataset.xlsx": workbook(rows)})}


def hb_ppg():
    header = ["ID", "Gender", "Age (year)", "Height (cm)", "Weight (kg)", "Hemoglobin (g/L)", "Blood glucose (mmol/L)"]
    rows = [[*header, "SBP (mmHg)", "DBP (mmHg)"], [1, "female", 24, "/", "/", 130, "/", 114, 64]]
    scipy.io.savemat(signal := io.BytesIO(), {"PPGdata": {"nm_850": np.arange(9, dtype="u2")}})
    files = {"data_mat/1.mat": signal.getvalue(), "data_csv/1.csv": "850nm", "subject information.xlsx": workbook(rows)}
    return {"Hb_PPG_Dataset.zip": zipped({f"Hb_PPG_Dataset/{name}": each for name, each in files.items()})}


def real_world_ppg():
    signals = np.transpose([[1, *range(300), 1]])
    return {"train8.xlsx": workbook(signals, [["ID", "Name", "Age"], [1, "Ada", 36]]), "test8.xlsx": workbook(signals)}


def uci():
    parts = {}
    for number in range(1, 5):
        with h5py.File(content := io.BytesIO(), "w", userblock_size=512) as part:
            record = part.create_dataset("#refs#/a", data=np.random.default_rng(number).normal(size=(1000, 3)))
            part[f"Part_{number}"] = np.array([[record.ref]], h5py.ref_dtype)
        parts[f"Part_{number}.mat"] = content.getvalue()
    return {"cuff+less+blood+pressure+estimation.zip": zipped(parts)}


def _counts(number):
    signals = simulate(0, number, 8.0).signals
    return np.stack([signals["ecg"], signals["ppg"], signals["abp"]], axis=1).astype("<i2")


def bidmc(folder, patients):
    """Its headers end each signal's name with a comma, and name the MIMIC patient in a comment."""
    files = {"bidmc_data.mat": b"the same again", "bidmc01n.dat": b"numerics", "bidmc01n.hea": b"numerics"}
    for number, patient in enumerate(patients, 1):
        name = f"bidmc{number:02}"
        source = f"https://physionet.org/physiobank/database/mimic2wdb/matched/{patient}/"
        options = {"fmt": ["16"] * 3, "adc_gain": [1.0] * 3, "baseline": [0] * 3, "write_dir": str(folder)}
        options["comments"] = [f"<age>: 88 <sex>: M <location>: micu <source>: {source} <data segment>: 3"]
        wfdb.wrsamp(name, 125, ["mV", "NU", "mmHg"], ["II,", "PLETH,", "ABP,"], d_signal=_counts(number), **options)
        files |= {name + ending: (folder / (name + ending)).read_bytes() for ending in (".hea", ".dat")}
    return files


def cinc2015(names):
    """The files of its folder `training`, whose signals are MATLAB version 4."""
    files = {"ALARMS": b"a103l,Asystole,0"}
    for number, name in enumerate(names):
        scipy.io.savemat(signals := io.BytesIO(), {"val": _counts(number).T}, format="4")
        lines = [f"{name}.mat 16+24 1/{x} 16 0 0 0 0 {y}" for x, y in (("mV", "II"), ("NU", "PLETH"), ("mmHg", "ABP"))]
        files[f"{name}.hea"] = "\n".join([f"{name} 3 125 1000", *lines, "#Asystole\n"]).encode()
        files[f"{name}.mat"] = signals.getvalue()
    return files


def vitaldb(folder, cases, seconds=8.0):
    """Each of `cases` is the site of an arterial line as the table notes it, and the tracks that its file has."""
    import vitaldb

    files, rows = {}, ["\ufeffcaseid,subjectid,age,sex,height,weight,aline1"]
    for number, (site, tracks) in enumerate(cases, 1):
        person, case = simulate(0, number, seconds), vitaldb.VitalFile()
        for track in tracks:
            x = resample(person.signals["ppg" if track == "PLETH" else "abp"], person.fs, 500.0)
            x = (x / 40 if track == "PLETH" else x).astype(np.float32)
            blocks = [{"dt": 4102444800.0 + second, "val": each} for second, each in enumerate(x.reshape(-1, 500))]
            case.add_track(f"SNUADC/{track}", blocks, srate=500, unit="" if track == "PLETH" else "mmHg")
        case.to_vital(str(folder / "case.vital"), compresslevel=1)
        files[f"vital_files/{number:04}.vital"] = (folder / "case.vital").read_bytes()
        rows.append(f"{number},{100 + number},{person.labels['age']:.0f},F,165,60,{site}")
    return files | {"clinical_data.csv": "\n".join(rows).encode()}
