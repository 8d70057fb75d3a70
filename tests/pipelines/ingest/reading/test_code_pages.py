import pytest

from pipelines.ingest.reading.encoding import detect_encoding
from pipelines.ingest.reading.table import FileFault

WESTERN = [
    "Kühler, Türschloß, Ölwanne, Stoßdämpfer, Größe, Škoda, 20 °C, 5 €, „undicht“",
    "Boîte de vitesses, arrière, système, fenêtre, pièce, arrêt, coût, brûlé, déjà, où, cœur, façade, créée",
    "Dirección, pequeño, válvula, daño, ¿fuga?, batería, nº 5, 1ª, camión, desagüe",
    "Suspensão, ligações, câmbio, pára-choques, módulo, você, ímã, mãos, três, peça",
    "Qualità, più, perché, così, può, è, velocità, lunedì",
    "Dørlås, køler, bærearm, støj, fløjte, træ, røret, miljøet, bøyd, skæv",
    "Växellåda, dörr, jäähdytin, öljy, käynnistys, määrä",
    "Geïnstalleerd, België, één, coördinatie, financiële",
]


@pytest.fixture
def guess(tmp_path):
    def of(text, encoding):
        (file := tmp_path / "claims.csv").write_bytes(text.encode(encoding))
        return detect_encoding(file)

    return of


@pytest.mark.parametrize("text", [*WESTERN, "\n".join(WESTERN)], ids=range(len(WESTERN) + 1))
def test_western_text_raises_no_doubt(guess, text):
    found = guess(text, "cp1252")
    assert (found.name, found.warnings) == ("cp1252", ())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Převodovka, Chladič, Řízení", "cp1250"),
        ("Pęknięcie, Skrzynia biegów", "cp1250"),
        ("Łożysko, Sprzęgło", "cp1250"),
        ("Hűtő, Sebességváltó", "cp1250"),
        ("Kočnica, Mjenjač", "cp1250"),
        ("Pompă de apă, Frână", "cp1250"),
        ("Kap\u0131 contas\u0131", "cp1254"),
        ("Dzinējs, Sūknis", "cp1257"),
        ("Ось", "cp1251"),
        ("Αντλία νερού", "cp1253"),
        ("Kühler, Stoßdämpfer", "cp850"),
        ("Boîte, arrière, détecteur", "cp850"),
    ],
)
def test_other_text_is_told_with_its_code_page(guess, text, encoding):
    try:
        ((_, message),) = guess(text, encoding).warnings
    except FileFault as fault:
        message = str(fault)
    assert f'encoding = "{encoding}"' in message
