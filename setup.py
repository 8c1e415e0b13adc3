"""What pyproject.toml cannot say: beside the packages that are found, examples/ is installed inside litverify."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["litverify*"]), "litverify._examples"],
    package_dir={"litverify": "litverify", "litverify._examples": "examples"},
)
