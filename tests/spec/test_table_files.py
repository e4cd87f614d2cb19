"""Steps, S21 and samples in tables, as instruments, spreadsheets and programs save them."""

from math import tau

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import QUBIT, problem_of, write

from qctrl_cli.errors import InputError
from qctrl_cli.results.pulse_reader import read_pulse_or_coefficients
from qctrl_cli.spec.formats.response import read_response
from qctrl_cli.spec.formats.response_columns import read_response_table
from qctrl_cli.spec.formats.table_files import read_table

TIMES = np.linspace(0, 30, 13)
STEP = 1 - 0.2 * np.exp(-TIMES / 2)
BAND = np.linspace(4, 6, 9)
S21 = 0.3 * np.exp((-0.1 - 2j) * BAND)
DB, DEG, RE, IM, HZ = 20 * np.log10(abs(S21)), np.angle(S21, deg=True), S21.real, S21.imag, 1e9 * BAND


def table(top, *columns, separator=",", end=""):
    rows = (separator.join(map(str, row)) + end for row in zip(*columns, strict=True))
    return "\n".join([top, *rows]) + "\n"


def response_of(text):
    return read_response(str(write("line.csv", text)))


def first_line(value):
    return value.strip().partition("\n")[0][:30]


@pytest.mark.parametrize(
    "text",
    [
        table("# time_us,step", TIMES / 1e3, STEP),
        table("# time_us,step", TIMES / 1e3, STEP, separator=" "),
        table("# t_ps step", TIMES * 1e3, STEP),
        table("% Time (µs)  Voltage (V)\n% cold", TIMES / 1e3, STEP, separator=" "),
        table("# time in microseconds, step", TIMES / 1e3, STEP),
        table("# delay_us,signal", TIMES / 1e3, STEP),
        table("# time,step\n# us,V", TIMES / 1e3, STEP),
        table("Time response, line 3\n# time_s,step", TIMES / 1e9, STEP),
        table("Time,12:30\nRange,0,40\n\nTIME,CH1\n(s),(V)", TIMES / 1e9, STEP),
        table("x-axis,1\nsecond,Volt", TIMES / 1e9, STEP),
        table("#,raw,Step,t", range(13), 2 * STEP + 1, STEP, TIMES),
        table("step,time_ns,volts", range(1, 14), TIMES, STEP),
        table("time_ns,frequency_mhz", TIMES, STEP),
        table("time_ns,q", TIMES, STEP),
        table("t,q_i,q_q", TIMES, STEP, 0 * STEP),
        table("time_ns,step\n# time in ns, step in V", TIMES, STEP),
        table("# Time response, cable 3", TIMES, STEP),
        table("# taken at 5 GHz, cold", TIMES, STEP),
        table("# Time: 12:00", TIMES, STEP),
        table("", TIMES, STEP, end=","),
    ],
    ids=first_line,
)
def test_every_form_of_a_step_reads_alike(text, caplog):
    response = response_of(text)
    assert response.is_step and not caplog.text
    np.testing.assert_allclose([response.points, response.values], [TIMES, STEP])


@pytest.mark.parametrize(
    "text",
    [
        table("Freq(Hz),Mag(dBm),Phase(deg)", HZ, DB, DEG),
        table("Freq(Hz),S21 Log Mag,S21 Phase(°)", HZ, DB, DEG),
        table("phase_rad,lin mag,f [MHz]", np.radians(DEG), abs(S21), 1e3 * BAND),
        table("frequency,S21,deg", BAND, abs(S21), DEG),
        table(",frequency_ghz,db,deg", range(9), BAND[::-1], DB[::-1], DEG[::-1]),
        table("Frequency,S21,S21\nHz,dB,deg", HZ, DB, DEG),
        table("Stimulus (Hz),Re(S43),Im(S43)", HZ, RE, IM),
        table("!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)", HZ, RE, IM, DB, DEG)
        + "END",
        table("# Version 1.00\n#\nfreq[Hz];db:Trc1_S21;ang:Trc1_S21;", HZ, DB, DEG, separator=";", end=";"),
        table("freq;reTrc1_S21;imTrc1_S21;", HZ, RE, IM, separator=";", end=";"),
        table("# f = 5", BAND, RE, IM, separator=" "),
        table("# frequency sweep data", BAND, RE, IM),
        table("sep=|\nf|re|im", BAND, RE, IM, separator="|"),
    ],
    ids=first_line,
)
def test_every_form_of_s21_reads_alike(text):
    response = response_of(text)
    assert not response.is_step
    np.testing.assert_allclose([response.points, response.values], [BAND, S21])


@given(st.data())
def test_any_mix_of_layouts_reads_alike(data):
    def maybe():
        return data.draw(st.booleans())

    separator = data.draw(st.sampled_from([",", ", ", ";", "\t", " "]))
    mark = "," if "," not in separator and maybe() else "."
    quote = '"' if maybe() else ""
    numbers = {"freq_mhz": 1e3 * BAND, "s21_db": DB, "phase_deg": DEG}
    columns = [[name, *(str(value).replace(".", mark) for value in values)] for name, values in numbers.items()]
    columns += [extra for extra in (["n", *"012345678"], ["remark", *["fine"] * 9]) if maybe()]
    end = separator if maybe() else ""
    header, *rows = (
        separator.join(quote + cell + quote for cell in row) + end
        for row in zip(*data.draw(st.permutations(columns)), strict=True)
    )
    top = data.draw(st.sampled_from(["", "# ", "Cable 3\n\n", "# Date: 2024-01-02\n% ", "```csv\n"]))
    found = read_response_table("line.csv", "\n".join([top + (header.upper() if maybe() else header), *rows]))
    np.testing.assert_allclose([found.points, found.values], [BAND, S21])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("f,db,deg\n#DIV/0!,1,1", BAND, DB, DEG), 'line 2, f: expected a number, got "#DIV/0!"'),
        (table("f,db,deg\n#N/A,#N/A,#N/A", BAND, DB, DEG), "line 2"),
        (table("f;db;deg\n#WERT!;1;1", BAND, DB, DEG, separator=";"), "line 2"),
        (table("t,step\nnan,nan", TIMES, STEP), "line 2"),
        (table("t,step\n-1,(0.5)", TIMES, STEP), "write -0.5 or 0.5"),
        (table("f,mag,deg", BAND, DB, DEG), "if it is in dB"),
        (table("f,db,phase", BAND, DB, DEG), "degrees or radians"),
        (table("f,loss_db,deg", BAND, -DB, DEG), "may not be the size of S21"),
        (table("f,S11 re,S11 im", BAND, RE, IM), "no S21"),
        (table("f,re,im,re,im", BAND, RE, IM, RE, IM), "several traces"),
        (table('"# Trace 1"\nFrequency, Formatted Data, Formatted Data', HZ, DB, DEG), "no such pair"),
        (table("frequency (rad/ns),re,im", BAND, RE, IM), "known unit"),
        (table("# time_fs,step", TIMES, STEP), "known unit"),
        (table("# all times in us", TIMES, STEP), "header such as time_us,step"),
        (table("# time us", TIMES, STEP), "header such as time_us,step"),
        (table("time_ns,step\nus,V", TIMES, STEP), "two units"),
        (table("t,a,b", TIMES, STEP, STEP), "any of a, b"),
        (table("t", TIMES), "only one column"),
        (table("0,1,2", BAND, RE, IM), "no header"),
        (table("Monday", TIMES, STEP), "start the line with #"),
        (table("t,step", TIMES, STEP).replace(".", ","), "decimals with a point"),
        (table("t,step", TIMES, STEP) * 2, "line 15 is the header of a second table"),
        (table("f_mhz;re;im", [f"{f},000" for f in range(1, 10)], [1] * 9, [0] * 9, separator=";"), "or thousands"),
    ],
    ids=first_line,
)
def test_what_is_ambiguous_or_damaged_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=r"line\.csv") as refusal:
        response_of(text)
    assert message in str(refusal.value)


def test_a_comment_with_another_unit_gets_a_warning(caplog):
    assert response_of(table("# the scope was set to us", TIMES, STEP)).points[-1] == 30
    assert "read as time_ns,step" in caplog.text


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_table_may_have_text_in_its_rows_and_numbers_in_its_header(rows):
    text = "Counts of Monday\nid,00,01\n" + "".join(f"run-{row},{row},7\n" for row in range(rows))
    ids, first, second = read_table(text, lambda name: name == "id").columns
    assert (ids.cells[-1], first.name, second.name) == (f"run-{rows - 1}", "00", "01")
    assert first.numbers().tolist() == list(range(rows))


STARTS = np.arange(20.0)
SENT = 0.01 * np.sin(STARTS / 7) * (1 + 0.3j)


def samples_of(text, *overrides):
    path = write("samples.csv", text)
    return read_pulse_or_coefficients(path, problem_of(QUBIT, *overrides)).waveforms[0]


@pytest.mark.parametrize(
    "text",
    [
        table("# time_ns,q_i,q_q", STARTS, SENT.real, SENT.imag),
        table("Monday,,\n,,\nQ Q,Q I,Time (us)", SENT.imag, SENT.real, STARTS / 1e3),
        table(",t,I,Q,remark\n,ns,MHz,MHz,", range(20), STARTS, 1e3 * SENT.real, 1e3 * SENT.imag, ["ok"] * 20),
    ],
    ids=first_line,
)
def test_every_form_of_samples_reads_alike(text):
    waveform = samples_of(text)
    assert waveform.duration == 20
    np.testing.assert_allclose(waveform.coefficients[0], tau * SENT)


def test_samples_with_a_unit_are_no_fractions_of_the_full_scale():
    scale = "instrument.rate=1", "instrument.full_scale=0.05"
    for header, factor in (("t,q_i,q_q", 0.05), ("t,q_i_ghz,q_q_ghz", 1)):
        waveform = samples_of(table(header, STARTS, SENT.real, SENT.imag), *scale)
        np.testing.assert_allclose(waveform.coefficients[0], tau * factor * SENT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("time_ns,q_i,q_q,r_i", STARTS, *[SENT.real] * 3), "belongs to no drive"),
        (table("time_ns,q_i (V),q_q (V)", STARTS, SENT.real, SENT.imag), "no unit of drive q"),
        (table("time,q_i,q_q", STARTS / 1e9, SENT.real, SENT.imag), "as in time_s"),
        (table("q_i,q_q", SENT.real, SENT.imag), "no column time_ns"),
    ],
    ids=first_line,
)
def test_samples_that_cannot_be_placed_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        samples_of(text)


@pytest.mark.parametrize("comment", ["# time, Monday", "# t = 20 ns", "# time_ns 20"])
def test_a_comment_does_not_turn_coefficients_into_samples(comment):
    size = problem_of(QUBIT).shape.size
    assert (samples_of(table(comment, [0.01] * size)).coefficients == 0.01 + 0.01j).all()


def test_check_says_how_it_read_each_file(qctrl):
    write("cable.csv", table("Freq(Hz),S21 Log Mag,S21 Phase(deg),Remarks", HZ, DB, DEG, ["ok"] * 9))
    write("start.csv", table("t_us,q_i,q_q", STARTS / 1e3, SENT.real, SENT.imag))
    flags = "--set=instrument.rate=1", "--set=instrument.response=cable.csv", "--set=optimizer.initial=start.csv"
    spec = write("q.toml", QUBIT)
    cable, start = qctrl("check", spec, *flags, "--json").json["files"]
    assert [column["unit"] for column in cable["columns"]] == ["Hz", "dB", "deg"]
    assert (cable["content"], cable["ignored"], cable["span"]) == ("S21", ["Remarks"], pytest.approx([4, 6]))
    assert (start["content"], start["columns"][0]["unit"], start["span"]) == ("samples", "us", [0, 20])
    shown = qctrl("check", spec, *flags).out
    assert "cable.csv: S21 for q, 9 points from 4 to 6 GHz" in shown and "magnitude (dB) from S21 Log Mag" in shown
