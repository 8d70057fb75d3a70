"""Lookups by date range, supersessions, tags and hierarchies, on cases small enough to follow by hand."""

import polars as pl
import pytest

import warranty_curves as wc
from pipelines.analyses.in_memory import month_in_memory
from pipelines.analyses.signals.claims import used_claims
from warranty_curves._inputs import as_section

SALES = """unit_id,product,Family,Plant,production_date,sale_date
U1,Van,Trucks,Brno,2024-01-15,2024-02-01
U2,Van,trucks,Brno,2024-01-16,2024-02-01
U3,Car,Cars,Derby,2024-01-16,2024-02-01
U4,Car,,Derby,2024-03-20,2024-04-01
U5,Car,Cars,Brno,2023-12-31,2024-02-01
"""
CLAIMS = """unit_id,failure_date,mode,Note,Dealer
U1,2024-05-01,P-1,Strap loose,D1
U2,2024-05-02,p-2,"Replaced, no fault",d1
U3,2024-05-03,P-3,,D2
U4,2024-05-04,MISC,TRAP cracked,D2
U5,2024-05-05,X-9,odd waste-pipe noise,
"""
TWO_SYSTEMS = """unit_id,failure_date,mode,Note,Dealer,System
U1,2024-05-01,P-1,,,A
U2,2024-05-01,P-1,,,B
"""
LOTS = """Plant,Lot,From,To
Brno,A,01/01/2024,15/01/2024
Brno,B,16/01/2024,
Derby,C,01/01/2024,29/02/2024
"""
PARTS = """Part,System,Assembly,Next
P-1,Water,Pump,P-2
P-2,Water,Pump,P-3
P-3,Water,Other,
MISC,General,Other,
"""


@pytest.fixture
def month(tmp_path):
    def of(**texts):
        for name, text in ({"sales": SALES, "claims": CLAIMS, "lots": LOTS, "parts": PARTS} | texts).items():
            (tmp_path / f"{name}.csv").write_text(text)
        lots = {"path": tmp_path / "lots.csv", "on": "Plant", "date": "production_date"}
        parts = {"path": tmp_path / "parts.csv"}
        inputs = {
            "sales": {"path": tmp_path / "sales.csv", "lookups": [lots | {"from": "From", "to": "To"}]},
            "claims": {
                "path": tmp_path / "claims.csv",
                "columns": {"text": "Note"},
                "lookups": [parts | {"on": "mode", "key": "Part"}],
                "supersessions": parts | {"old": "Part", "new": "Next"},
                "tags": {"Cracked trap": ["trap", "waste pipe"]},
            },
        }
        settings = {
            "alerts": {"factors": ["Lot"], "claim_factors": ["Dealer"]},
            "hierarchy": {"products": ["Family"], "modes": ["System", "Assembly"]},
        }
        return month_in_memory({k: as_section(v, k) for k, v in inputs.items()}, settings, "2024-06")

    return of


def test_each_claim_has_its_lot_its_current_number_and_its_booked_one(month):
    found = month()
    claims = pl.concat(used_claims(found.fleet, found.config.alerts)).sort("unit_id")

    assert claims["Lot"].cast(pl.String).to_list() == ["A", "B", "C", "(unspecified)", "(unspecified)"]
    assert claims["mode"].to_list() == ["P-3", "P-3", "P-3", "Cracked trap", "Cracked trap"]
    assert claims["booked_mode"].to_list() == ["P-1", "p-2", "P-3", "MISC", "X-9"]
    assert claims["text"][3] == "TRAP cracked"
    assert found.known.claims["claim_factor_0"].n_unique() == 3
    assert "lookup_unmatched" in found.tables("exposure")["diagnostics"]["code"]


def test_a_label_under_two_parents_is_two_nodes_and_no_part_is_lost(month):
    fleet = month(claims=CLAIMS.replace("waste-pipe", "pipe")).fleet
    modes = fleet.mode_tree.over(["P-3", "Cracked trap", "X-9"])

    assert fleet.product_tree.paths == {"Van": ("Trucks",), "Car": ("Cars",)}
    assert [[modes.labels[node] for node in leaf[1:3]] for leaf in modes.nodes_of_leaf.T] == [
        ["Water", "Water / Other"],
        ["General", "General / Other"],
        ["(unspecified)", "(unspecified)"],
    ]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"parts": PARTS.replace("Other,\nMISC", "Other,P-2\nMISC")}, r"parts.csv, lines 3, 4: .* loop"),
        ({"parts": PARTS + "P-1,Water,Pump,P-3\n"}, r"parts.csv: lines 2 and 6 give 'P-1' two successors"),
        ({"parts": PARTS + "P-3,Power,Other,\n"}, r"parts.csv: lines 4 and 6 give different values"),
        ({"lots": LOTS.replace("16/01", "15/01")}, r"lots.csv: the date ranges on lines 2 and 3 overlap"),
        ({"lots": LOTS + "Brno,D,20/06/2024,21/06/2024\n"}, r"lines 3 and 5 overlap for 'brno'"),
        ({"lots": LOTS.replace("29/02/2024", "29/02/2023")}, r"lots.csv, line 4: To '29/02/2023' is not a"),
        ({"lots": LOTS.replace("29/02/2024", "28/02/2023")}, r"lots.csv, line 4: To is before From"),
        ({"sales": SALES.replace("U5,Car,Cars", "U5,Car,Vans")}, r"sales.csv, line 6: 'Car' .* line 4 has"),
        (
            {"claims": TWO_SYSTEMS},
            r"claims.csv, line 3: 'P-1' is under the System 'B', but .*claims.csv, line 2",
        ),
    ],
)
def test_a_contradiction_is_refused_with_its_file_and_lines(month, texts, message):
    with pytest.raises(wc.InputError, match=message):
        month(**texts).tables("known")
