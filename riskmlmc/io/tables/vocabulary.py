"""The usual English, French and German names of each quantity.

A name is matched without its case, accents, spaces and punctuation, and without its unit.
"""

from riskmlmc.io.tables.headers import key_of
from riskmlmc.io.tables.units import Dimension


def _keys(names: str) -> frozenset[str]:
    return frozenset(map(key_of, names.split(",")))


def _by_key(**quantities: str) -> dict[str, str]:
    return {key: quantity for quantity, names in quantities.items() for key in _keys(names)}


# Besides these, each argument of a payoff is known by its own name.
POLICIES = _by_key(
    id="id, no, nr, ref, reference, name, description, policy, policy id, policy no, policy number,"
    "policy ref, pol no, contract id, contract no, contract number, model point, model point id,"
    "point id, mp, mp id, isin, cusip, ticker, asset, asset id, asset name, security, holding,"
    "instrument, fund name, nom, libellé, numéro, police, numéro de police, numéro de contrat,"
    "contrat, Vertrag, identifiant, Bezeichnung, Nummer, Policennummer, Vertragsnummer,"
    "Versicherungsnummer, VSNR",
    contract="contract type, type de contrat, Vertragsart",
    currency="currency, ccy, curr, currency code, crncy, local currency, issue currency, devise,"
    "monnaie, Währung, Waehrung, Whg",
    sex="gender, sexe, genre, Geschlecht",
    count="policy count, no of policies, number of policies, num policies, nb policies, policies,"
    "no of lives, number of lives, lives, pols if, nombre, nombre de contrats, nb contrats,"
    "nombre de polices, effectif, Anzahl, Anzahl Verträge, Anzahl Vertraege, Anzahl Policen",
    quantity="qty, quantité, Stückzahl, Stueckzahl, Menge",
    age="current age, attained age, âge actuel, âge atteint, Alter, aktuelles Alter",
    entry_age="entry age, age at entry, issue age, age at issue, âge à la souscription,"
    "âge à l'entrée, Eintrittsalter",
    birth_date="birth date, date of birth, dob, birthday, born, birth year, year of birth, yob,"
    "date de naissance, date naissance, année de naissance, Geburtsdatum, Geburtsjahr, Geburtstag",
    issue_date="issue date, date of issue, entry date, start date, inception date, inception,"
    "commencement date, effective date, date d'effet, date effet, date de souscription, Beginn,"
    "Vertragsbeginn, Versicherungsbeginn, Beginndatum",
    maturity_date="maturity date, date of maturity, end date, expiry date, redemption date,"
    "date d'échéance, date échéance, date de terme, date de fin, Ablauf, Ablaufdatum, Vertragsende,"
    "Fälligkeitsdatum, Endfälligkeit",
    maturity="expiry, échéance, maturité, Fälligkeit, Faelligkeit",
    term="remaining term, term remaining, outstanding term, residual term, term to maturity,"
    "time to maturity, years to maturity, months to maturity, years left, months left,"
    "years remaining, months remaining, durée restante, durée résiduelle, Restlaufzeit",
    original_term="policy term, original term, contract term, durée, durée du contrat,"
    "durée initiale, Laufzeit, Vertragslaufzeit, Versicherungsdauer",
    duration="duration in force, years in force, months in force, elapsed, policy duration,"
    "ancienneté, abgelaufene Dauer",
    account_value="av, fund value, unit fund, unit value total, account balance, policy value,"
    "valeur de rachat, épargne acquise, encours, Fondsguthaben, Fondswert, Vertragsguthaben",
    maturity_guarantee="gmab, gmmb, guaranteed maturity benefit, guaranteed maturity value,"
    "capital garanti, garantie au terme, Erlebensfallgarantie, garantierte Ablaufleistung",
    death_guarantee="gmdb, death benefit, guaranteed death benefit, minimum death benefit,"
    "garantie plancher, garantie décès, capital décès, Todesfallleistung, Mindesttodesfallleistung,"
    "Todesfallgarantie, Todesfallsumme",
    fee="fee rate, management fee, management charge, amc, frais de gestion, frais,"
    "Verwaltungsgebühr, Gebühr, Gebuehr",
    lapse_rate="lapse, lapses, surrender rate, taux de rachat, Storno, Stornoquote, Stornorate",
    payment="pension, annuity, annuity amount, pension amount, rente, arrérage, arrérages,"
    "Jahresrente",
    indexation="escalation, escalation rate, indexation rate, revalorisation, Rentendynamik",
    deferral="deferment, deferred period, différé, Aufschubzeit",
    reserve="mathematical reserve, provision mathématique, Deckungskapital, Deckungsrückstellung",
    guaranteed_rate="technical rate, taux garanti, taux minimum garanti, tmg, taux technique,"
    "Garantiezins, Rechnungszins",
    profit_share="profit sharing, participation rate, participation aux bénéfices,"
    "Überschussbeteiligung",
    value="market value, fair value, valeur, valeur de marché, Marktwert, Zeitwert, Wert",
    amount="montant, Betrag",
    notional="nominal, face value, par value, principal, valeur nominale, Nennwert, Nominalwert",
    coupon_rate="coupon, taux de coupon, Kupon",
    frequency="coupon frequency, fréquence",
    credit="rating, credit rating, composite rating, s&p rating, issuer rating, spread curve,"
    "notation, Bonität",
    issuer="issuer name, obligor, émetteur, Emittent",
    underlying="index, underlying index, sous-jacent, Basiswert",
    fixed_rate="swap rate, taux fixe, Festzins",
    margin="quoted margin, marge, Aufschlag",
    sum_assured="sum insured, face amount, capital assuré, Versicherungssumme",
    maturity_benefit="survival benefit, capital au terme, Erlebensfallsumme, Erlebensfallleistung",
    premium="annual premium, yearly premium, regular premium, annualised premium, prime annuelle,"
    "cotisation annuelle, Jahresbeitrag, Jahresprämie",
    single_premium="prime unique, Einmalbeitrag, Einmalprämie",
    premium_term="remaining premium term, premium years left",
    surrender_value="cash value, cash surrender value, Rückkaufswert",
    second_age="spouse age, age of spouse, partner age, âge du conjoint, âge conjoint",
    second_sex="spouse sex, partner sex, sexe du conjoint",
    reversion="spouse pension share, taux de réversion",
)
# A trade file has these too, and they come first.
TRADES = _by_key(
    id="trade, trade id, trade no, trade number, trade ref, deal, deal id, deal no, deal number",
    contract="type, trade type, deal type, product, product type, instrument, instrument type",
    counterparty="cpty, counterparty name, counterparty id, contrepartie, Kontrahent",
    netting_set="netting set id, netting agreement",
    side="direction, position, sens, Richtung",
    pay_receive="pay/rec, receive/pay, rec/pay, payer/receiver, pay or receive, fixed side,"
    "pay/receive fixed",
    buy_sell="b/s, long/short, bought/sold, buy or sell",
    effective_date="start date, date d'effet, date de début, Beginn, Startdatum",
    termination_date="end date, maturity date, expiry date, expiration date, date d'échéance,"
    "date de fin, Enddatum, Fälligkeitsdatum",
    notional="notional amount, nominal amount",
    frequency="payment frequency, fixed frequency, fixed leg frequency",
    floating_frequency="float frequency, floating leg frequency",
    day_count="fixed day count, fixed leg day count",
    floating_day_count="float day count, floating leg day count",
    convention="business day convention",
    forward_curve="floating index, float index, projection curve",
    fixing="last fixing, current fixing",
    margin="spread, floating spread, float spread",
    kind="option type, c/p, p/c, call/put, put/call",
    style="barrier type, barrier style",
    barrier="barrier level",
    strike="strike price",
    exercise_times="exercise dates",
)
TRADE_TYPES = _by_key(
    Swap="irs, interest rate swap, vanilla swap",
    CurrencyForward="fx forward, fx fwd",
    European="european option",
    Asian="asian option",
    Barrier="barrier option",
)
DIRECTIONS = _by_key(
    pay="pay, payer, pay fixed, pay fix, p",
    receive="receive, receiver, receive fixed, receive fix, rec, r",
    buy="buy, bought, long, b",
    sell="sell, sold, short, s",
)
FREQUENCIES: dict[str, float] = {
    key: count
    for count, names in {
        12: "monthly, mensuel, mensuelle, monatlich, 1M",
        4: "quarterly, trimestriel, trimestrielle, vierteljährlich, 3M",
        2: "half-yearly, semi-annual, semi-annually, semestriel, semestrielle, halbjährlich, 6M",
        1: "annual, annually, yearly, annuel, annuelle, jährlich, 12M, 1Y",
    }.items()
    for key in _keys(names)
}
PRODUCTS = _keys("product, product code, product id, product name, plan, spec id, produit, Tarif")
POLICY_YEARS = _keys(
    "policy year, year, duration, policy duration, année, ancienneté, Jahr, Versicherungsjahr"
)
QUOTES = _by_key(
    expiry="expiry, option expiry, option maturity, option term, option tenor, Optionslaufzeit",
    tenor="tenor, swap tenor, swap term, swap length, underlying term, Swaplaufzeit",
    maturity="maturity, time to maturity, term, days, days to expiry, maturité, échéance, Laufzeit",
    normal_vol="normal vol, normal volatility, bachelier vol, bp vol, nvol",
    lognormal_vol="lognormal vol, lognormal volatility, black vol, black volatility,"
    "shifted black vol, shifted lognormal vol",
    vol="vol, volatility, implied vol, implied volatility, iv, atm vol, atm volatility, volatilité,"
    "Volatilität",
    strike="strike, strike price, exercise price, prix d'exercice, Basispreis",
    strike_offset="strike offset, offset, atm offset, relative strike, strike spread",
    shift="shift, displacement",
    spot="spot, spot price",
    rate="rate, zero rate, risk-free rate, interest rate, taux, Zins",
    dividend="dividend, dividend yield, dividende",
    weight="weight, poids, Gewicht",
)


def _of(dimension: Dimension, names: str) -> dict[str, Dimension]:
    return dict.fromkeys(names.split(), dimension)


DIMENSIONS = (
    _of("time", "age entry_age term original_term duration maturity deferral start")
    | _of("count", "count quantity frequency floating_frequency")
    | _of("amount", "account_value maturity_guarantee death_guarantee payment reserve assets")
    | _of("amount", "value amount notional")
    | _of("share", "fee lapse_rate indexation guaranteed_rate profit_share exit_rate book_share")
    | _of("share", "coupon_rate fixed_rate margin fixing")
    | _of("time", "premium_term original_premium_term second_age")
    | _of("amount", "sum_assured maturity_benefit premium single_premium surrender_value")
    | _of("amount", "acquisition_expense maintenance_expense")
    | _of("share", "load cover_charge surrender_charge roll_up reversion")
    | _of("share", "expense_inflation commission_rate")
)

SEXES = _by_key(
    male="m, male, males, man, men, h, homme, hommes, masculin, männlich, Mann, Männer, Herr",
    female="f, female, females, woman, women, w, femme, femmes, féminin, weiblich, Frau, Frauen",
)
TOTALS = _keys(
    "total, totals, subtotal, subtotals, grand total, sum, overall, sous-total, total général,"
    "totaux, somme, ensemble, Summe, Gesamt, Gesamtsumme, Zwischensumme, Insgesamt, Ergebnis,"
    "Gesamtergebnis, Teilergebnis"
)

# These name a total only on a row that is one.
WHOLES = _keys("portfolio, all, book, portefeuille, tous, alle, Bestand, Gesamtbestand")
SUMMARIES = _keys(
    "average, mean, minimum, maximum, count, trailer, control total, check, of which, moyenne,"
    "dont, Durchschnitt, Mittelwert, davon, darunter"
)

MATURITIES = _keys(
    "maturity, maturities, term, tenor, t, time, horizon, time to maturity, maturity date,"
    "maturité, échéance, durée, Laufzeit, Restlaufzeit, Fälligkeit"
)
# What a curve's column may hold, the most telling words first.
CURVES = {
    "instantaneous forward": _keys("instantaneous"),
    "forward": _keys("forward, forwards, fwd, à terme, Terminzins, Terminzinsen, Forwardzins"),
    "discount": _keys(
        "discount factor, discount factors, df, zero coupon price, zcb price, bond price, deflator,"
        "facteur d'actualisation, Diskontfaktor, Diskontfaktoren, Abzinsungsfaktor"
    ),
    "spot": _keys("spot, zero, zéro coupon, Kassazins, Nullkuponzins, Spotzins"),
    "par": _keys("par rate, par rates, par yield, swap rate, swap rates, taux swap, Swapsatz"),
}
# A curve that is made from swaps may have either their par rates or its spot rates.
SWAPS = _keys("swap, swaps, irs")
RATES = _keys("rate, rates, yield, taux, Zins, Zinssatz")
COMPOUNDINGS = {
    "continuous": _keys("continuous, continuously, cont, continu, stetig, stetige"),
    "semi-annual": _keys("semi-annual, semestriel, halbjährlich"),
}

AGES = _keys(
    "age, ages, x, y, Alter y, age last birthday, age nearest birthday, age at nearest birthday,"
    "attained age, exact age, age x, age group, âge révolu, âge exact, Alter,"
    "Alter x, vollendetes Alter, Altersjahr, issue age, age at entry, age at selection"
)
CALENDAR_YEARS = _keys("year, calendar year, period, année, Jahr, Kalenderjahr, Periodentafel")
BIRTH_YEARS = _keys(
    "birth year, year of birth, years of birth, yob, born, cohort, generation, génération,"
    "générations, année de naissance, Geburtsjahr, Geburtsjahrgang, Jahrgang, Kohorte"
)
# What a life table's column may hold, the most telling words first.
LIVES = {
    "not mortality": _keys(
        "lapse, lapses, surrender, withdrawal, incidence, recovery, improvement, trend, rachat,"
        "amélioration, Storno, Trendfunktion, Trendfaktor"
    ),
    "nq": _keys("nqx, 5qx"),
    "p": _keys(
        "px, py, survival probability, survival rate, probability of surviving,"
        "probabilité de survie, Überlebenswahrscheinlichkeit"
    ),
    "m": _keys("mx, nmx, central death, central rate, central mortality, Sterbeziffer"),
    "mu": _keys("mu, mux, μ, μx, force of mortality, hazard, force de mortalité"),
    "q": _keys(
        "qx, qy, q, death probability, probability of death, probability of dying,"
        "probabilité de décès, quotient de mortalité, Sterbewahrscheinlichkeit,"
        "Sterbewahrscheinlichkeiten"
    ),
    "l": _keys("lx, ly, survivors, number surviving, number of lives, survivants, Überlebende"),
    "e": _keys("ex, ey, life expectancy, expectation of life, espérance de vie, Lebenserwartung"),
    "other": _keys("dx, dy, tx, ax, deaths, exposure, décès, Gestorbene"),
}
DEATH_RATES = RATES | _keys("mortality, mortality rate, death rate, mortalité, Sterblichkeit")
