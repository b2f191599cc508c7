"""An importer that enforces the call order of FMI 2.0."""

import pytest

from cosim.fmi.fmpy_instance import FmpyInstance


class Strict(FmpyInstance):
    """Allows no read after a write without a step (4.2.4), and no step that varies (4.3.1)."""

    def __init__(self, archive):
        super().__init__(archive)
        xml = (archive.folder / "modelDescription.xml").read_text()
        self.can_vary = 'canHandleVariableCommunicationStepSize="true"' in xml
        self.is_slave, self.is_written = archive.interface == "cs", False
        self.now, self.spans = 0.0, set()

    def initialize(self, *arguments):
        super().initialize(*arguments)
        self.is_written = False

    def reader(self, references, values):
        read = super().reader(references, values)

        def checked():
            assert not self.is_written, "a read follows a write, with no step between"
            read()

        return checked

    def writer(self, references, values):
        write = super().writer(references, values)

        def noted():
            self.is_written = self.is_slave
            write()

        return noted

    def step(self, time, span):
        self.spans.add(span)
        assert self.can_vary or len(self.spans) == 1, f"the step varies: {self.spans}"
        assert time == pytest.approx(self.now, abs=1e-12)
        self.is_written, self.now = False, time + span
        super().step(time, span)
