"""Hands the metadata and the dependency lists of settings.ini to setuptools."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

parser = ConfigParser()
parser.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
settings = parser["DEFAULT"]

extras = {name: settings[name].split() for name in ("formats", "cluster")}
extras["all"] = extras["formats"] + extras["cluster"]
extras["dev"] = extras["all"] + settings["dev"].split()

setup(
    version=settings["version"],
    description=settings["description"],
    author=settings["author"],
    license_expression=settings["license"],
    keywords=settings["keywords"].split(),
    python_requires=">=" + settings["min_python"],
    install_requires=settings["requirements"].split(),
    extras_require=extras,
    entry_points={"console_scripts": settings["console_scripts"].split()},
    packages=find_packages(include=["radiolens", "radiolens.*"]),
    package_data={"radiolens": ["py.typed"]},
)
