"""Position files, as programs and people write them."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

import hrsym as hr

X, V = [-1.5, 0.25, 3.0], [0.5, -2.0, 1.25]
PLAIN = "-1.5\n0.25\n3\n"
ROWS = "1 0 -1.5 0.5\n2 0 0.25 -2\n3 0 3 1.25\n"
TABLE = pd.DataFrame({"v": V, "x": X})
XYZ = "3\n{}\nAr -1.5 0 0{}\nAr 0.25 0 0{}\nAr 3 0 0{}\n"


def dump(columns="id type x y z vx", rows=("3 1 3 0 0 1.25", "1 1 -1.5 0 0 0.5", "2 1 0.25 0 0 -2"), count=3):
    box = "ITEM: BOX BOUNDS pp pp pp\n-2 8\n0 1\n0 1"
    return f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{count}\n{box}\nITEM: ATOMS {columns}\n" + "\n".join(rows) + "\n"


def saved(array, **options):
    np.savetxt(text := io.StringIO(), array, **options)
    return text.getvalue()


@pytest.fixture
def file(tmp_path):
    def written(content):
        (tmp_path / "rods.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "rods.txt"

    return written


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        gzip.compress(PLAIN.encode(), mtime=0),
        ("# début\n" + PLAIN).encode("latin-1"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        "Rods of run 7\n\nposition\n-1.5\n\n0.25\n3 # last\n",
        "Positions of rods\n" + PLAIN,
        "-1.5D+00\n2.5d-1\n 3.0E0\n",
        "-1.5 0.25 3\n",
        "# the rods' positions\n-1.5 0.25 3\n",
        "-1.5, 0.25, 3",
        "x\n－１．５\n0.25\n3\n",
        "i,X,note\n-,mm,\n1,-1.5,\n2,0.25,\n3,3,\n",
        "i,x,note\n1,-1.5,\n2,0.25,rod #2\n3,3,last\n",
        "x,note\n-1.5,a; b\n0.25,c\td\n3,e\n",
        "name,x\nrod #1,-1.5\nrod #2,0.25\nrod #3,3\n",
        "rod;X\n1;-1,5\n2;0,25\n;\n3;3\n",
        "sep=;\n-1,5;\n0,25;\n3;\n",
        "position\n-1,5\n0,25\n3\n",
        '"-1,5"\n"0,25"\n"3"\n',
        "i\tx [mm]\n1\t-1.5\n2\t0.25\n3\t3\n",
        "−1.5\n.25\n+3.\n",
        "label x charge\na -1.5 1\nb 0.25 1\nc 3 1\n",
        "3\n-1.5 0.25 3\n",
        "3\nx\n" + PLAIN,
        "N = 3\n" + PLAIN,
        "name,x\nfirst,-1.5\nsecond,0.25\nthird,3\nTotal,1.75\nMean,0.58\n",
        PLAIN + "Total: 1.75\n",
        saved(X, header="x"),
        pd.Series(X).to_csv(),
        pd.Series(X, name="place").to_csv(sep="\t"),
        pd.DataFrame(X).to_csv(sep=";", decimal=","),
        pd.DataFrame(X).to_string(),
        XYZ.format("three rods", "", "", ""),
        XYZ.format("", "", "", ""),
        XYZ.format("7", "", "", ""),
        XYZ.format("Atoms. Timestep: 0", "", "", "").replace("Ar", "1"),
        XYZ.format("three rods", "", "", "").replace("\n", "\n\n"),
        dump("id xs", ("1 0.05", "2 0.225", "3 0.5")),
        dump("xu yu", ("-1.5 0", "0.25 0", "3 0")),
        "(* Created with the Wolfram Language *)\n{-3/2, 2.5*^-1, \n 3.0000000\\\n00`20.}\n",
        "rods = {-1.5`, 25.`7.*^-2, 3};",
        "[-1.5, 0.25, 3]",
        "-1.5\n2.5*^-1\n3.\n",
    ],
    ids=lambda content: repr(content)[:40],
)
def test_positions_read_alike(content, file):
    assert hr.read_positions(file(content)).tolist() == X


@pytest.mark.parametrize(
    "content",
    [
        "id  t (s)  x (m)  v (m/s)\n" + ROWS,
        "id t(s) x [m] v [m/s]\n" + ROWS,
        "id  start time  x position  velocity\n" + ROWS,
        "i t x / m v / (m/s)\n" + ROWS,
        "Positions and their velocities\nid t x v\n- s m m/s\n" + ROWS,
        "# columns: 1:id 2:t 3:x 4:v\n" + ROWS,
        "# id t x v\n# written at noon\n" + ROWS,
        "3\nid t x v\n" + ROWS,
        "3\n# id t x v\n" + ROWS,
        "# id t x v  (t = 0)\n" + ROWS,
        "Rod positions\n" + saved(TABLE, header="v;x", delimiter=";"),
        "v x\n1 0.5 -1.5\n2 -2 0.25\n3 1.25 3\n",
        "x,v,name\n-1.5,0.5,A\n0.25,-2\n3,1.25,C\n",
        "id,x,v\n1,-1.5,0.5\n2,0.25,-2\n3,3,1.25\nMean (m),0.58,0\nStd Dev,2.3,1.7\nsem,1,1\n",
        "t x1 v1 x2 v2 x3 v3\n0.25 -1.5 0.5 0.25 -2 3 1.25\n",
        saved(TABLE, header="v\tx", delimiter="\t", comments="#\t"),
        saved(TABLE, header="v\tx", delimiter="\t", comments="#\t").replace("0\n", "0\t\n"),
        saved(TABLE, header="v\t\tx", delimiter="\t"),
        TABLE.to_csv(sep="|"),
        "Temperature,1.5\nRods,3\n" + TABLE.to_csv(index=False),
        "#,x_m,v_x\n1,-1.5,0.5\n2,0.25,-2\n3,3,1.25\n",
        '"v" "x"\n"1" 0.5 -1.5\n"2" -2 0.25\n"3" 1.25 3\n',
        saved(TABLE, header="v x"),
        saved(TABLE, header="Run 7\nv x", delimiter=","),
        saved(TABLE, header="v,x", delimiter=",", comments=""),
        saved(TABLE, header="v [m/s]\tx [m]", delimiter="\t", footer="end"),
        TABLE.to_csv(),
        TABLE.to_csv(quoting=1),
        TABLE.to_csv(sep=" "),
        TABLE.to_string(),
        dump(),
        XYZ.format('Lattice="9 0 0 0 1 0 0 0 1" Properties=species:S:1:pos:R:3:velo:R:3', *(f" {v} 0 0" for v in V)),
        XYZ.format("Properties=species:S:1:pos:R:3:masses:R:1:momenta:R:3", *(f" 4 {4 * v} 0 0" for v in V)),
        "3\nProperties=vel:R:3:id:I:1:pos:R:3\n0.5 0 0 1 -1.5 0 0\n-2 0 0 2 0.25 0 0\n1.25 0 0 3 3 0 0\n",
        '{{"v", "x"}, {1/2, -1.5}, {-2, 0.25},\n {1.25, 3}}',
    ],
    ids=lambda content: repr(content)[:40],
)
def test_positions_and_velocities_read_alike(content, file):
    assert hr.read_positions(file(content)).tolist() == X
    assert hr.read_velocities(file(content)).tolist() == V


@pytest.mark.parametrize(
    "content",
    [
        dump(rows=["1 1 9 0 0 0"], count=1) + dump(),
        "1\nfirst\nAr 9 0 0\n" + XYZ.format("second", "", "", ""),
        "t,id,x\n0,1,9\n0,2,8\n1,1,-1.5\n1,2,0.25\n1,3,3\n",
        "id x\n1 7\n2 8\n3 9\n1 -1.5\n2 0.25\n3 3\n",
        "# t = 0\n7\n8\n# t = 0.5\n" + PLAIN,
        "x\n7\n8\nx\n" + PLAIN,
        "7\n8\n9\n\n\n" + PLAIN,
        "# config 1\n7\n8\n# config 2\n" + PLAIN,
        "t = 0\n7\n8\nt = 1\n" + PLAIN,
        "frame_id,x\n0,9\n0,8\n1,-1.5\n1,0.25\n1,3\n",
        "# a\n0.5\n# positions\n" + PLAIN,
        "{{{7}, {8}}, {{-1.5}, {0.25}, {3}}}",
    ],
    ids=lambda content: repr(content)[:40],
)
def test_several_frames_ask_for_one(content, file):
    with pytest.raises(hr.ModelError, match=r"line \d+: a second of 2 frames.*frame = 1 to 2"):
        hr.read_positions(file(content))
    assert [hr.read_positions(file(content), frame=k).tolist() for k in (2, -1)] == [X, X]
    assert hr.read_positions(file(content), frame="all").tolist()[-3:] == X
    with pytest.raises(hr.ModelError, match="no frame 0"):
        hr.read_positions(file(content), frame=0)


@pytest.mark.parametrize(
    ("text", "message", "mend", "expected"),
    [
        ("\n1,5\n2,25\n", "line 2: the comma", {"decimal": ","}, [1.5, 2.25]),
        ("x\n1,500\n2,250\n", "line 2: the comma", {"decimal": ","}, [1.5, 2.25]),
        ("1 0.5\n2 1.5\n", "line 1: there are 2 columns", {"column": 2}, [0.5, 1.5]),
        ("1 2 3\n0.5 1.5 4\n", "frame = 1", {"frame": 2}, [0.5, 1.5, 4]),
        ("a;b\n1;0,5\n2;1,5\n", "line 2: there are 2 columns", {"column": "b"}, [0.5, 1.5]),
        ("x (m),x (err)\n0.5,1\n1.5,1\n", "several are", {"column": "x (m)"}, [0.5, 1.5]),
        ("t (s)  q (m)\n1 0.5\n1 1.5\n", "none is", {"column": "q"}, [0.5, 1.5]),
        ("v\n0.5\n1.5\n", "none is", {"column": 1}, [0.5, 1.5]),
        ("Positions and velocities\n1 0.5 -1\n2 1.5 2\n", "line 1: .* title", {"column": 2}, [0.5, 1.5]),
        ("Rod positions\n0.5 -1\n1.5 2\n", "line 1: .* title", {"column": 1}, [0.5, 1.5]),
        ("# Measured x readings\n0.5 -1 1\n1.5 2 1\n", "line 1: .* title", {"column": 1}, [0.5, 1.5]),
        ("0\n0.5\n1.5\n", "line 1: '0' may be the header that pandas", {"header": True}, [0.5, 1.5]),
        ("0\n0.5\n1.5\n", "line 1: '0' may be the header that pandas", {"header": False}, [0, 0.5, 1.5]),
        ("0,1\n0.5,1.0\n1.5,2.0\n", "line 1: .*pandas", {"header": True, "column": "0"}, [0.5, 1.5]),
        ("2\n0.5\n1.5\n", "line 1: '2' may be the number of rods", {"header": True}, [0.5, 1.5]),
        ("2\n0.5\n1.5\n", "line 1: '2' may be the number of rods", {"header": False}, [2, 0.5, 1.5]),
        ("2\n# right cloud\n4.5\n9\n", "line 1: '2' may be the number of rods", {"header": False}, [2, 4.5, 9]),
        ("2\n# x\n4.5\n9\n", "line 1: '2' may be the number of rods", {"header": True}, [4.5, 9]),
        ("T,1.25\n1,0.5\n2,1.5\n", "line 1: .*a setting", {"header": True, "column": 2}, [0.5, 1.5]),
        ("2\n\nAr 0 0 0.5\nAr 0.01 0 1.5\n", "further along z", {"column": "z"}, [0.5, 1.5]),
        ("{{1, 0.5}, {2, 1.5}}", "line 1: there are 2 columns", {"column": 2}, [0.5, 1.5]),
        ("t x1 x2\n0 7 8\n1 0.5 1.5\n", "a second of 2 frames", {"frame": 2}, [0.5, 1.5]),
        ("t,0,1\n0.0,7,8\n1.0,0.5,1.5\n", "a second of 2 frames", {"frame": 2}, [0.5, 1.5]),
        ("# t x1 ... xN\n0 7 8\n1 0.5 1.5\n", "frame = 1", {"frame": 2}, [0.5, 1.5]),
        ("id r u\n1 1.5 0.3\n", "none is", {"column": "r"}, [1.5]),
        ("2 10.0\n0.5 1\n1.5 1\n", "line 1: .*the number of rods", {"header": True, "column": 1}, [0.5, 1.5]),
        ("x0 = 0.5\nx1 = 1.5\n", "3 columns", {"column": 3}, [0.5, 1.5]),
        ("id\tx\n1\t900\n2\t1,200\n", "line 3: the comma", {"decimal": "."}, [900, 1200]),
        ("0.5 1.5\n4\n", "line 2: 1 fields", {"column": "all"}, [0.5, 1.5, 4]),
        (dump() + dump()[:-16], "a second of 2 frames", {"frame": 1}, X),
        ("a;b\nabout 1;0,5\n2;1,5\n", "line 2: there are 2 columns", {"column": "b"}, [0.5, 1.5]),
    ],
)
def test_an_ambiguous_file_names_the_line_and_a_mend_that_works(text, message, mend, expected, file):
    with pytest.raises(hr.ModelError, match=message):
        hr.read_positions(file(text))
    assert hr.read_positions(file(text), **mend).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5\n1.5\nend\n", "line 3: 'end'"),
        ("O.5x\n0.5\nnan\n", "line 3: 'nan'"),
        ("3rod;X\n1;-1,5\n2;0,25\n3;3x\n", "line"),
        ("1e-99999999999\n2\n7\nx\n", "line 4"),
        ("0.5x\n1.5\n", "line 1: '0.5x'"),
        ("x;v\n1.500,5;1\n", "line 2: '1.500,5'"),
        ("position\n(1.5)\n2\n", "line 2: '.1.5.'"),
        ("position\nn/a\n2\n", "line 2: 'n/a'"),
        ("position\n#DIV/0!\n2\n", "line 2: '#DIV/0!'"),
        ("position\nabout 1.5\n2\n", "line 2"),
        ("position\nabout 1\n2\n", "line 2"),
        ("x,mass\nabout 0.5,1\n1.75,1\n", "line 2: 'about 0.5'"),
        ("id x v\n1 0.5 -1\n1.75 2\n", "line 3: 2 fields"),
        ("id,x\n1,0.5\nSubtotal,0.5\n2,1.75\n", "line 3: a total"),
        ("id,x\n1,0.5\n2,1.75\nИтого,2.25\n", "line 4: .*a total"),
        ("0.5\n1.75\n4\n6.25\n", "line 4: this is the sum"),
        ("id,x,v\n1,0.5,1.2\n1.7,-0.4\n3,3.2,0.3\n", "line 3: 2 fields"),
        ("id,x\n1,0.5\n2,1.7\nspread,0.6\n", "line 4: 'spread'"),
        ("# x\n1.23457\n2.71828\n4.14159\n5.77216\n7.38906\n21.2557\n", "line 7: this is the sum"),
        ("0.51\n1.72\n3.24\n1.82\n", "line 4: this is the mean"),
        ("x v\n-nan -nan\n1.5 0.3\n", "line 2: '-nan'"),
        ("x v\n***** *****\n1.5 0.3\n", "line 2"),
        ('x\n1.5\n""\n2.7\n', "line 3: 'nan'"),
        ("0.5\n-1.#IND00\n", "line 2"),
        ('{"x": [0.5, 1.5]}', "JSON object"),
        ("title\n", "no table or list"),
        (dump(count=4), "line 4: the count is 4, but 3"),
        (dump("id xs", ["1 0.5"], 1).replace("-2 8", "-2 8 0.3"), "line 5: .*upright"),
        ("3\nrods\nAr 0.5 0 0\nAr 1.5 0 0\n", "line 1: the count is 3, but 2"),
        ("2\nrods\nAr 0.5 0 0\nAr 1.5 0\n", "line 4: 3 fields"),
        ("{0.5,\n 1 - Sqrt[2]}", "line 2: no comma"),
        ("{0.5, {1, 2}}", "line 1: the lists differ"),
        ("{{0.5, 1},\n {1.5, 2},", "line 1: .*never closed"),
    ],
)
def test_a_damaged_file_names_the_line(text, message, file):
    with pytest.raises(hr.ModelError, match=message):
        hr.read_positions(file(text))


@pytest.mark.parametrize("text", ["0\n1.5\n3\n", "2\n4\n6\n", "1\n2\n3\n", "x\n0\n0.5\n1.25\n", "x\n2\n0.5\n7\n"])
def test_whole_numbers_at_the_ends_can_be_plain_rods(text, file):
    assert hr.read_positions(file(text)).tolist() == [float(word) for word in text.strip("x").split()]


def test_both_readers_refuse_a_last_row_that_is_no_rod(file):
    for read in (hr.read_positions, hr.read_velocities):
        with pytest.raises(hr.ModelError, match="line 4: 'energy'"):
            read(file("x v\n0.5 1.2\n1.7 -0.4\nenergy 2.74\n"))


def test_blocks_are_frames_only_when_one_is_asked_for(file):
    path = file("# left\n7\n8\n# right\n" + PLAIN)
    assert (hr.read_positions(path).tolist(), hr.read_positions(path, frame=2).tolist()) == ([7, 8, *X], X)


def test_momenta_are_not_taken_for_velocities(file):
    path = file(XYZ.format("Properties=species:S:1:pos:R:3:momenta:R:3", *(f" {v} 0 0" for v in V)))
    with pytest.raises(hr.ModelError, match=r'no masses.*column = "px"'):
        hr.read_velocities(path)
    assert hr.read_velocities(path, column="px").tolist() == V


def test_numpy_files(tmp_path):
    np.save(path := tmp_path / "rods.npy", np.array([[0.1], [0.7]], np.float32))
    assert hr.read_positions(path).tolist() == [0.1, 0.7]
    np.save(path, TABLE.to_records())
    assert (hr.read_positions(path).tolist(), hr.read_velocities(path).tolist()) == (X, V)
    np.save(path, pd.concat([2 * TABLE.assign(t=1), TABLE.assign(t=3)]).to_records(index=False))
    assert hr.read_positions(path, frame=2).tolist() == X
    with path.open("wb") as file:
        np.save(file, V), np.save(file, X)
    assert hr.read_positions(path, frame=-1).tolist() == X
    np.save(path, [2 * TABLE.values, TABLE.values])
    assert hr.read_positions(path, frame=2, column=2).tolist() == X
    np.save(path, np.array([{}], object))
    with pytest.raises(hr.ModelError, match="not a plain NumPy array"):
        hr.read_positions(path)
