"""The words by which a header or a value gives away what a column means.

Patterns match the start of a word in `plain` text. They cover English, German, French, Spanish, Italian,
Portuguese, Dutch, and some Swedish, Polish, Japanese and Chinese. They only ever raise a question.
"""

import re
import unicodedata


def plain(text: str) -> str:
    """In lower case without accents, and with single spaces between words: "claimStatus_2" has three."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=[0-9])", " ", text)
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced.casefold()))
    return " ".join(re.sub(r"[_\W]", " ", unicodedata.normalize("NFC", letters).replace("ł", "l")).split())


class Words:
    """Alternatives, separated by commas. One that ends in $ is a whole word; one that starts with * may
    stand inside a word, as in German and in languages without spaces.
    """

    def __init__(self, listed: str) -> None:
        starts = (word[1:] if word[0] == "*" else rf"\b{word}" for word in listed.split(", "))
        self._source = "|".join(starts).replace("$", r"\b")

    def __contains__(self, text: str) -> bool:
        return any(re.search(self._source, plain(each)) for each in (text, text.lower()))

    def cover(self, text: str) -> bool:
        """Whether every word of the text is one of these."""
        return all(re.search(self._source, word) for word in plain(text).split())


# Words that say nothing about a column.
FILLER = Words(
    "[0-9], (?!(?:age|mis|km|mi|odo|hrs|day|zip|lot|row|id|no|nr|seq|lat|lon|reg|pdi)$)\\w{1,3}$, "
    "z[a-z]{1,2}(?:dat|fld), col$, column, field, feld, spalte, champ, campo, attr, custom, extra$, "
    "unnamed, value, wert$, data$, date$, datum$, fecha$, code$, flag$, misc, info$, user$, flex"
)

_STATUS = (
    "*status, stat$, sts$, statut, stato$, estado, estatus, etat$, situacao, stan$, disposition, decision, "
    "*entscheid, outcome, adjudicat, approval, esito, *ステータス, *状態, *状态"
)
_CLAIM = (
    "claim, clm$, warranty, wty$, *garanti, garanzia, *antrag, *reklam, *reclam, demande, richiesta, "
    "sinistr, transaction, *vorgang, *abrechnung, billing, pay, rma$, *クレーム, *請求, *索赔"
)
_TYPE = (
    "type, *typ$, tipo$, *art$, kind$, categor, *kategorie, class, nature, *soort, rodzaj, "
    "*区分, *種別, *类型"
)
STATUS, CLAIM, TYPE = Words(_STATUS), Words(_CLAIM), Words(_TYPE)
# A status is that of the row if it has no other words than these; a dealer's or a part's is not.
OF_THE_ROW = Words(
    f"{_STATUS}, {_CLAIM}, order, *auftrag, sale, unit, vehicle, line, record, current, final, code, desc, "
    "text, name, repair, *bearbeitung, dossier, \\w{1,3}$, della$, [0-9]"
)

NO_CLAIM = Words(
    "denied, deny$, denial, reject, declin, refus, void, cancel, withdrawn, duplicate, disallow, invalid, "
    "unapproved, not (?:approved|covered|accepted|warrant), non ?warrant, out of warranty, recall, "
    "campaign, goodwill, good will, customer pa[iy], field action, pdi$, pre ?delivery, *abgelehnt, "
    "*abgewiesen, ablehnung, *storn, *ruckruf, *rueckruf, *kulanz, *feldaktion, serviceaktion, rejet, "
    "annul, rappel, campagn, geste commercial, rechaz, deneg, anulad, campan[ah], rifiut, respint, "
    "richiamo, rejeit, recusad, negad, afgewezen, geweigerd, geannuleerd, terugroep, coulance, avslag, "
    "avvisad, nekad, aterkall, odrzuc, anulow, *却下, *否認, *取消, *リコール, *拒绝, *驳回, *召回"
)
# Those of them that say that a claim was turned down.
DENIAL = Words(
    "denied, deny$, denial, reject, declin, refus, disallow, unapproved, not (?:approved|accepted), "
    "*abgelehnt, *abgewiesen, rejet, rechaz, deneg, rifiut, respint, rejeit, recusad, negad, afgewezen, "
    "geweigerd, avslag, avvisad, nekad, odrzuc, *却下, *否認, *拒绝, *驳回"
)
# Beside a header that names a status or a type, these too. Elsewhere they may describe a repair.
NO_FAILURE = Words(
    "maintenance, inspection, policy, transport, rej$, den$, canc?$, no fault, no trouble, nff$, ntf$, "
    "wartung, entretien, mantenimiento, test$, draft"
)
NO_SALE = Words(
    "cancel, void, returned, return$, scrap, stolen, written off, buy ?back, bought back, *storn, retour, "
    "*verschrott, annul, anulad, devuelt, devolvid, reso$, rottamat, geannuleerd, *取消, *返品, *退货"
)
# Statuses and types that all stand for a real claim or a real sale.
SOUND = Words(
    "paid, approved, accepted, closed, settled, complete, processed, open$, pending, submitted, new$, ok$, "
    "partial, in (?:review|progress|service|stock|use), under review, repair, replace, fail, running, "
    "working, censored, warranty, standard, regular, normal, basic, base$, powertrain, emission, corrosion, "
    "parts?$, labou?r, sold, delivered, active, shipped, invoiced, registered, retail, stock, unsold, "
    "bezahlt, genehmigt, anerkannt, abgeschlossen, offen, garanti, gewahrleistung, verkauft, geliefert, "
    "aktiv, paye, accept, approuve, clotur, en cours, vendu, livre, pagad, aprobad, aprovad, aceptad, "
    "cerrad, vendid, pagat, approvat, accettat, garanzia, betaald, goedgekeurd, *承認, *支払, *批准"
)
YES = {"y", "yes", "x", "1", "true", "t", "j", "ja", "oui", "o", "si", "s", "sim", "tak", "wahr"}
NO = {"n", "no", "0", "false", "f", "nein", "non", "nao", "nee", "nej", "nie", "falsch"}
APPROVED = Words(
    "approved, accepted, covered, warrantable, valid$, genehmigt, anerkannt, in warranty, under warranty"
)
REASON = Words("reason, *grund$, motif, motivo, code$, date$, *datum, reden$")

CURRENCY = Words(
    "currenc, curr?$, ccy$, crcy$, waers$, *wahrung, *waehrung, devise, mone[dt]a, moeda, valuta, waluta, "
    "*通貨, *币"
)
_CURRENCY_CODES = (
    "usd eur gbp jpy cny rmb chf cad aud nzd sek nok dkk isk pln czk huf ron bgn hrk rsd rub uah try inr pkr "
    "bdt lkr idr myr php sgd thb vnd krw twd hkd brl mxn ars clp cop pen uyu zar ngn kes egp mad aed sar qar "
    "kwd ils kzt $ us$ c$ a$ r$ € £ ¥ ₹ ₩ euro euros dollar dollars yen pound pounds yuan"
)
CURRENCY_CODES = set(_CURRENCY_CODES.split())

USAGE_UNITS = {
    "km": Words("kms?$, kilomet, kmt$"),
    "miles": Words("mi$, miles?$, mls$, smi$, meilen, millas, miglia"),
    "hours": Words("h$, hrs?$, hours?$, std$, stunden, heures, horas"),
    "cycles": Words("cycles?$, zyklen"),
}
UNIT = Words("units?$, uom$, *einheit, unite$, unidad, unita$, eenheid, enhet, *単位, *单位")
METER = Words(
    "odo, mileage, usage, meter, distance, reading, km$, *kilomet, *laufleistung, *zahler, compteur, *走行, "
    "*里程"
)

QUANTITY = Words(
    "qty$, quantit, count$, cnt$, units$, pcs$, pieces, n$, volume$, *menge$, *anzahl, *stuck, qte$, "
    "nombre$, nb$, cantidad, unidades, quantidade, qtde?$, qta$, aantal, antal, ilosc, liczba, freq, *数量, "
    "*件数, *台数"
)
RETURNS = Words(
    "claims$, claim count, failures$, failed$, returns$, returned$, repairs$, defective, *ausfalle, "
    "*retouren, *reklamationen, retours$, pannes, devoluciones, fallos, resi$, guasti, *件数"
)
NO_QUANTITY = Words(
    "parts?$, *teile, piece de, days?$, hours?$, cycle, prior, previous, line, id$, code$, per$"
)

MONEY = Words(
    "*cost, amount, amt$, paid$, charge, fees?$, expense, total$, payment, reimburs, *kosten, *betrag, "
    "cout, montant, frais, importe?$, importo, gasto, custo, valor$, bedrag, belopp, koszt, kwota, *費, "
    "*金額, *费, *金额"
)
# These hold money only if their numbers are large enough not to be hours or pieces.
COST_HEAD = Words(
    "parts?$, labou?r$, material, sublet, freight, shipping, towing, handling, travel, rental, *lohn, "
    "teile$, ersatzteil, arbeit$, fremdleistung, fracht, pieces$, main d, mano de obra, piezas, repuestos, "
    "ricambi, manodopera, pecas, mao de obra, onderdelen, arbeid, *工賃"
)
TOTAL = Words("total, *gesamt, sum$, summe, totaal, gross, paid$, approved, *合計, *合计, *总")
NO_COST = Words(
    "cent(?:er|re|ro), *stelle, code$, id$, no$, nr$, num, type, date$, *datum, hours?$, hrs$, time$, "
    "days?$, *stunden, *zeit$, heures, horas, ore$, qty$, quantit, count$, *menge, *anzahl, rate$, *satz$, "
    "price, *preis, unit$, pct$, percent, share, tax, vat$, mwst, tva$, iva$, claimed, requested, "
    "submitted, *beantragt, *gefordert, estimate, budget, local, original, deductible, customer, recover, "
    "op$, operation, miles, km$, mileage, cycles, weight, denied, rejected, year$, month$"
)

WARRANTY = Words(
    "*warrant, wty$, warr$, cover, *garanti, garanzia, *gewahrleistung, gwl, gwaranc, contract, *保証, *保修"
)
END = Words(
    "end$, ends$, *ende$, expir, exp$, until, thru$, through, to$, bis$, *ablauf, fin$, fine$, fim$, hasta, "
    "vencim, scadenza, echeance, *eind, *slut, koniec, *終了, *期限, *截止, *到期"
)
EXPIRY = Words("expir, *ablauf, scadenza, vencim, eow$, gwlen$")
TERM = Words(
    "months?$, years?$, term, length, period, duration, extended, plan$, *monate, *dauer, duree, meses, mesi$"
)
REMOVAL = Words(
    "scrap, remov, retire, decommission, dispos, deregist, de regist, written off, write off, "
    "out of service, end of (?:life|service), eol$, total loss, stolen, destroy, deinstall, uninstall, "
    "deactivat, withdrawn, buy ?back, *verschrott, *stilll?eg, *stillgelegt, *abmeld, abgemeldet, "
    "ausser ?betrieb, *ausmuster, rebut, radiation, hors service, destruction, baja$, baixa$, desguace, "
    "rottam, radiazione, demoli, sucat, *sloop, *skrot, *zlom, *廃車, *廃棄, *报废"
)
SHIPMENT = Words(
    "ship, d[ei]spatch, wholesale, sell in, ex works, ex factory, goods issue, *versand, *warenausgang, "
    "expedi, envio$, embarque, spedizione, *verzend, *wysylk, *出荷, *发货"
)
