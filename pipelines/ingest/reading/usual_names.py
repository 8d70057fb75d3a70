"""The headers that exports usually give each field. They suggest a mapping, and never make one unseen."""

from collections.abc import Iterable, Mapping

from pipelines.ingest.reading.header import name_key

# Most telling first. Each may also end in "no", "number" and the like, or for a date in "date" or "on".
_USUAL = {
    "claim_id": "claim, warranty claim, rma, repair order, ro, work order, ticket, case",
    "unit_id": "vin, serial, sn, unit, chassis, vehicle identification, unit serial, product serial, "
    "machine serial, device serial, vehicle, asset, machine, device, equipment, imei, seriennummer, "
    "fahrgestellnummer, fahrgestell, fin, serien, numéro de série, n° de série, número de serie, bastidor, "
    "matricola, telaio, serienummer",
    "quantity": "quantity, qty, units, units sold, quantity sold, qty sold, shipped, units shipped, "
    "quantity shipped, shipments, sold quantity, volume, count, menge, stückzahl, anzahl, quantité, "
    "cantidad, quantità, aantal",
    "sale_date": "sale, warranty start, in service, inservice start, registration, first registration, "
    "retail, retail sale, sales, sold, purchase, delivery, delivered, install, installation, installed, "
    "commissioning, activation, start, first seen, min, ship, shipment, shipped, shipping, verkaufsdatum, "
    "erstzulassung, garantiebeginn, inbetriebnahme, date de vente, date de mise en service, fecha de venta, "
    "data di vendita, data vendita, verkoopdatum, dispatch, despatch, versanddatum",
    "production_date": "production, prod, build, built, manufacture, manufactured, manufacturing, mfg, "
    "assembly, produktionsdatum",
    "failure_date": "failure, fail, failed, first fail, first failure, repair, repaired, incident, "
    "breakdown, ro open, return, returned, claim, service, ausfalldatum, reparaturdatum, schadensdatum, "
    "date de panne, date de réparation, fecha de avería, fecha de reparación, data guasto, data riparazione",
    "report_date": "report, reported, claim received, received, submitted, submission, filed, entry, "
    "entered, processed, paid, claim, meldedatum",
    "reading_date": "reading, odometer, survey, read, inspection, observation, observed, visit, date",
    "age_days": "age days, age in days, days in service, days owned, days since sale",
    "usage": "usage, odometer, odometer reading, odo, mileage, failure mileage, repair mileage, "
    "mileage at failure, miles, km, kilometers, kilometres, operating hours, running hours, run hours, "
    "hours run, engine hours, hour meter, meter reading, cycles, kilometerstand, laufleistung, kilométrage",
    "product": "product, model, vehicle model, product name, model name, product line, product family, "
    "product type, model line, sku, item, modell, produkt, modèle, produit, modelo, producto",
    "mode": "mode, failure mode, failure code, fault code, labour code, labor code, labour op, labor op, "
    "labor operation, labour operation, defect code, damage code, causal part, failed part, component, "
    "defect, fault, cause, part, fehlercode",
    "cost": "cost, total cost, claim cost, claim amount, total amount, amount paid, paid amount, "
    "repair cost, warranty cost, total paid, amount, kosten, gesamtkosten, betrag, coût, montant, "
    "coste, importe, costo",
}
_DATE_FORMS = ("{} date", "date {}", "date of {}", "{} dt", "{} on", "{} at", "{} month", "{}")
_ID_FORMS = ("{} id", "{} number", "{} no", "{} nr", "{} num", "{}")
_FORMS = {
    "claim_id": _ID_FORMS,
    "unit_id": _ID_FORMS,
    "product": ("{}", "{} code", "{} id", "{} number", "{} no"),
    "usage": ("{}", "{} miles", "{} mi", "{} km", "{} hours"),
    "cost": ("{}", "{} usd", "{} eur", "{} gbp"),
}
# Alone, these words name something other than a date.
_NEEDS_DATE_WORD = {
    *("sale", "sales", "retail", "registration", "min", "shipped", "shipment", "production", "prod", "build"),
    *("assembly", "failure", "fail", "failed", "repair", "incident", "return", "claim", "service", "report"),
    *("entry", "paid", "reading", "odometer", "survey", "shipping", "returned", "processed", "observed"),
}


def usual_names(field: str) -> list[str]:
    is_date = field.endswith("_date")
    return [
        form.format(name)
        for name in _USUAL[field].split(", ")
        for form in (_DATE_FORMS if is_date else _FORMS.get(field, ("{}",)))
        if not (is_date and form == "{}" and name in _NEEDS_DATE_WORD)
    ]


def guess_columns(headers: Mapping[int, str], fields: Iterable[str]) -> dict[str, int]:
    """From each field to the column with its most telling name. A column serves one field."""
    free = {name_key(header): index for index, header in reversed(list(headers.items()))}
    found = {}
    for field in fields:
        if key := next((key for key in map(name_key, [field, *usual_names(field)]) if key in free), None):
            found[field] = free.pop(key)
    return found
