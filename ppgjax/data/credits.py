"""Who made each data set, and where it is published."""

from typing import NamedTuple


class Credit(NamedTuple):
    """What to say of a data set. One with no authors to cite has only a title. Licences are as mirrors report them."""

    title: str
    first_author: str = ""
    year: int = 0
    homepage: str = ""
    licence: str = ""

    def bibtex(self, key: str) -> str:
        """A BibTeX entry with this key, or an empty string if there is nobody to cite."""
        if not self.first_author:
            return ""
        fields = {"title": self.title, "author": f"{self.first_author} and others", "year": self.year}
        lines = [f"  {name} = {{{value}}}," for name, value in (fields | {"url": self.homepage}).items()]
        return "\n".join([f"@misc{{{key},", *lines, "}"])


CREDITS = {
    "simulated": Credit("Simulated people"),
    "apg_types": Credit("Simulated pulses of known APG types"),
    "folder": Credit("A folder of your own recordings"),
    "wfdb": Credit("A folder of WFDB records"),
    "uci": Credit(
        "Cuff-less blood pressure estimation (UCI)", "Kachuee", 2015, "https://doi.org/10.24432/C5B602", "CC BY 4.0"
    ),
    "ppg_bp": Credit("PPG-BP", "Liang", 2018, "https://doi.org/10.6084/m9.figshare.5459299", "CC0"),
    "hb_ppg": Credit("Hb-PPG", "Chen", 2026, "https://doi.org/10.6084/m9.figshare.22256143", "CC BY 4.0"),
    "real_world_ppg": Credit(
        "Real-World PPG", "Siam", 2019, "https://doi.org/10.17632/yynb8t9x3d", "CERN OHL or CC BY 4.0"
    ),
    "bidmc": Credit("BIDMC PPG and Respiration", "Pimentel", 2016, "https://doi.org/10.13026/C2208R", "ODC-By 1.0"),
    "cinc2015": Credit(
        "PhysioNet/CinC Challenge 2015", "Clifford", 2015, "https://physionet.org/content/challenge-2015", "ODC-By 1.0"
    ),
    "pulsedb": Credit("PulseDB", "Wang", 2023, "https://github.com/pulselabteam/PulseDB", "ODbL and CC BY-NC-SA 4.0"),
    "vitaldb": Credit(
        "VitalDB",
        "Lee",
        2022,
        "https://doi.org/10.13026/czw8-9p62",
        "CC BY 4.0 from PhysioNet; CC BY-NC-SA 4.0 with a use agreement from the authors' site",
    ),
}
