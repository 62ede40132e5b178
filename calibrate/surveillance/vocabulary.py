"""The words that surveillance files use, as patterns on folded text. In each table the earlier entry goes first."""

from ..tables.cells import INTERVAL

ALL_AGES = r"all ages?|allage|tous ages|todas las edades"
LIVING_WITH_HIV = (
    r"(?:people )?living with hiv|plhiv|plwh|pvvih|pvvs|pvhiv|waviu|(?:personnes )?vivant avec le vih"
    r"|(?:pessoas )?(?:vivendo|que vivem) com (?:o )?(?:hiv|vih)|(?:personas )?(?:viviendo|que viven) con (?:el )?vih"
)
_ART = r"(?:art|arvs?|tarv?|anti-?retroviral (?:therapy|treatment)|treatment|traitement|tratam(?:i)?ento)"
_ON_ART = rf"(?:currently )?(?:on|receiving|sous|em|en) {_ART}"
_AWARE = r"(?:who )?(?:knows?|knowing|aware of|knowledge of) (?:their )?(?:hiv[- ])?(?:positive )?status|diagnosed"

# Applied in order before any word is looked for, so that each idea has fewer spellings.
REWRITES = (
    (r"hiv ?/ ?aids(?=[- ](?:related )?deaths)", "aids"),
    # A share of those on ART is not a share of all people with HIV, so this leaves words that are not understood.
    (rf"\b(?:among|parmi|entre)\b[a-z ]*?\b(?:{_ON_ART}|{_AWARE})\b", "conditional"),
    (r"\b(adult[oe]s|ninos|criancas) [ye] ", r"\1 and "),
    (r"^f(?= \d\d?(?:-\d\d|\+)$)", "women"),
    (r"^m(?= \d\d?(?:-\d\d|\+)$)", "men"),
    (r"(?<=[a-z])\.(?=[a-z]{2})", " "),
    (r"\b(national|adult|hiv)(?=prev|incidence)", r"\1 "),
    (r"\bage(?=\d)", "age "),
    (r"\[yr\d{4}\]|\bsex ?: ?|\bsex (?=btsx|fmle|mle)|hiv ?/ ?aids|\bhiv-1\b", " "),
    (r"(?:hiv[- ])?(?:uninfected|negative|susceptible)(?! prev| ?\(?%)(?: population| people| adults)?", " "),
    (r"\b(\d\d) ?(?:-|to) ?< ?(\d\d)\b", r"[\1,\2)"),
    (r"^(?:x|y|yr|cy)(?=(?:19|20)\d\d)", ""),
    (r"(per \d+|percent(?: pop)?) n([lu]?)$", r"\1 \2cl"),  # data.who.int: RATE_PER_100_NL
    (r" cl$", " estimate"),
    (r"(?<![\d.])(?:2[.,]5 ?%|(?:[qp]|ci|ic) ?(?:2[., ]5|0?\.?025))(?!\d)", " lower "),
    (r"(?<![\d.])(?:97[.,]5 ?%|(?:[qp]|ci|ic) ?(?:97[., ]5|0?\.?975))(?!\d)", " upper "),
    (r"\b(?:share|percent(?:age)?) of (?:the )?population (?:infected )?with hiv", "prevalence percent of population"),
    (r"hiv ?\+(?:ve)?", "hiv positive"),
    (r"\bagyw\b|adolescent girls and young women", "young women"),
    (r"^total(?= n\b| tested| number)", ""),
)
MULTIPLES = {
    1000: r"(?:in )?thousands|(?:en )?milliers|(?:em )?milhares|(?:en )?miles"
    r"|(?:in |(?<=\())(?:'?000'?s?|1,?000'?s)(?!\d)",
    10**6: r"(?:in )?millions",
}
TIMINGS = {
    "end": r"(?:at )?(?:year[- ]?end|end[- ](?:of[- ])?(?:the )?year|fin d.annee|fim do ano|fin de ano)",
    "middle": r"(?:at )?(?:mid[- ]?year|mi[- ]annee|meio do ano|mitad de ano)",
}
# What a header such as "n (%)" or "% (SE)" says that its cells hold.
BRACKETS = {
    "count": r"(?<!/)(?<!/ )\b(?:n|no\.?|number) ?[(\[] ?% ?[)\]]",
    "se": r"(?<=\S) ?(?:[(\[] ?(?:s\.?e\.?|standard error) ?[)\]]|\u00b1 ?s\.?e\.?)",
    "tested": r"(?:(?<=%)|(?<=%\))) ?[(\[] ?n ?[)\]]",
}
POPULATIONS = {
    "clients": r"(?:male )?clients?(?: of (?:female )?(?:sex workers|f?sws?))?|cfsw",
    "fsw": r"fsws?|female sex ?workers?|women who sell sex|travailleuses du sexe"
    r"|(?:mulheres )?trabalhadoras d[eo] sexo|(?:mujeres )?trabajadoras sexuales",
    "msw": r"msws?|male sex ?workers?",
    "sex_workers": r"sex ?workers?|c?sws?",
    "msm": r"msm|hsh|(?:gay men and other )?men who have sex with men",
    "pwid": r"pwids?|idus?|(?:people|persons) who inject drugs|injecting drug users",
    "tgw": r"tgw|trans(?:gender)? women",
    "transgender": r"tg|transgender(?: people)?",
    "prisoners": r"prisoners|people in prisons?",
    "pregnant_women": r"pregnant women|anc(?: attendees)?|antenatal(?: clinic)?(?: attendees)?|femmes enceintes",
}
SEXES = {
    "women": r"wom[ae]n|females?|fmle|girls|femmes?|feminin[o]?|mulher(?:es)?|mujer(?:es)?|femenino"
    r"|wanawake|mwanamke|kike|frauen|weiblich",
    "men": r"m[ae]n|males?|mle|boys|hommes?|masculin[o]?|home(?:m|ns)|hombres?|wanaume|mwanaume|kiume"
    r"|manner|mannlich",
    "both": r"both(?: sexes)?|all sexes|btsx|adult(?:e|o)?s?|general population|ensemble|amb[oa]s(?: (?:os )?sexos)?"
    r"|(?:les )?deux sexes|wote",
}
SEX_LETTERS = {"f": "women", "w": "women", "ke": "women", "m": "men", "h": "men", "me": "men"}
SEX_LETTERS |= dict.fromkeys(("b", "t", "mf", "fm"), "both")
LIFE_STAGES = {
    "young": r"young|youths?|jeunes",
    "children": r"child(?:ren)?|p(?:a)?ediatric|enfants?|nin[oa]s|criancas|watoto|kinder",
    "adolescents": r"adolescents?",
}
# The words among SEXES that cannot describe a child.
GROWN_UP = r"adult(?:e|o)?s?|wom[ae]n|m[ae]n|femmes?|hommes?|mulheres|homens|mujeres|hombres|wanawake|wanaume|frauen"
MEASURES = {
    "prevalence": r"(?:sero-? ?)?prevalenc(?:e|ia)|pr[ae]valenz|prevalensi|prev",
    "incidence": r"(?:sero-? ?)?incidenc(?:e|ia)|inzidenz|incid|inc",
    "viral_suppression": r"(?:who (?:have|are) |with )?(?:viral(?:ly)?(?: load)? suppress(?:ion|ed)"
    r"|suppressed viral loads?)|vls|vl suppress(?:ion|ed)|suppression (?:de la charge )?virale|supres(?:sao|ion) viral",
    "art_coverage": rf"{_ART} coverage|coverage of (?:people )?(?:{_ON_ART}|{_ART})"
    rf"|(?:couverture|cobertura)(?: de| du| do)? {_ART}",
    "on_art": rf"(?:who are )?{_ON_ART}|art current|current art|tx curr",
    "diagnosed": _AWARE,
    "new_infections": r"new (?:hiv )?infections|newly infected|nouvelles infections"
    r"|novas infec[cg]?oes|nuevas infecciones",
    "aids_deaths": r"(?:aids|hiv)[- ](?:related )?deaths|deaths (?:due to|from) (?:aids|hiv)"
    r"|deces (?:lies|dus) au sida|(?:mortes|muertes) (?:por|relacionadas co[mn] (?:a |el )?) ?sida",
}
# Measures that are read by default; that count people; that are read only if asked for; and that accrue over a year.
UNASKED = ("prevalence", "incidence")
COUNTED = ("on_art", "plhiv", "new_infections", "aids_deaths")
ON_REQUEST = (*COUNTED, "art_coverage", "viral_suppression", "diagnosed")
FLOWS = ("incidence", "new_infections", "aids_deaths")
# Words that name a measure only beside the unit of a rate or a share.
MEASURES_GIVEN_A_UNIT = {
    "incidence": r"(?:number of )?new (?:hiv )?infections",
    "prevalence": r"(?:hiv[- ]|sero-?)positive|positive(?= *$)",
}
ROLES = {
    "design_effect": r"design effect|deff|effet de (?:plan|sondage|grappe)|efeito d[eo] desenho|efecto de(?:l)? diseno",
    "deft": r"deft|design factor",
    "person_years": r"person[- ]?(?:years?|yrs?)(?: at risk| of follow[- ]?up)?|p-?y(?:ar|o|rs?|s)?",
    "fraction": r"n ?/ ?n|(?:positive|pos) ?/ ?(?:tested|total)",
    "effective": r"n ?eff(?: kish)?|effective (?:count|n|sample(?: size)?)|ess",
    "se": r"s\.?e\.?|(?:std\.?|standard) ?err(?:or)?|erreur[- ]type|erro[- ]padrao|error estandar",
    "low": r"lower|low|lo|lwr|lb|ll|lc[li]|l(?= *$)|min|inf|inferieure?|inferior|bas(?:se)?",
    "high": r"upper|high|hi|upp?r|ub|ul|uc[li]|u(?= *$)|max|sup|superieure?|superior|haute?",
    "interval": rf"{INTERVAL}|interval|range",
    "positive": r"positives?|pos|positifs|positivos|numerator|cases|events|sero-?conversions?"
    r"|(?:new|incident) (?:hiv )?cases|(?:incident )?(?:hiv )?infections",
    "tested": r"sample ?size|sample|denominator|denom|tested|n obs(?:ervations)?|n"
    r"|effectif|testes|testados|amostra|muestra",
    "number": r"number|no\.",
    "count": r"counts?",
    "estimate": r"estimates?|est|values?|val|numeric|point|mean|median|central|best|estimation|valeur|estimativa|valor",
}
VARIANTS = ("unweighted", "weighted", "unadjusted", "adjusted", "crude", "rds")
TOTAL = r"total|all|overall|national|tous|todos|general"
# Words that change nothing in what a label means.
FILLER = (
    rf"{TOTAL}|hiv|vih|vvu|infection|of|the|in|among|amongst|for|and|with|by|per|an?|aged?|ages|years?|yrs?|old"
    r"|annual|annuali[sz]ed|population|pop|people|persons|rate|estimated|modell?ed|bounds?|limits?|data|display|fact|obs"
    r"|du|de|des|la|le|les|l|chez|ans|taux|borne|limite|do|da|del|em|en|entre|anos|tasa|taxa|miaka|nombre|numero"
    r"|who|are|et"
)

# Headers of the columns that label a row, once words such as "name" and "code" are dropped.
COLUMN_SUFFIXES = r"\b(?:names?|display|label|short|codes?|id|of residence)\b"
LABEL_COLUMNS = {
    "country": r"countr(?:y|ies)(?: (?:or )?(?:region|area|territory))?|iso(?: ?(?:alpha ?)?[23])?|iso3c|pays|pais",
    "place": r"place|location|area|entity|geo|geography|spatial dim(?: value)?|ref area|setting|lieu|local|localidade"
    r"|(?:sub ?)?regi(?:on|ao)|states?|provinc(?:e|ia)s?|county|district|distrito|zone|city|town|ville|cidade|site",
    "year": r"(?:survey |data |calendar )?years?|year of survey|yr|mwaka|(?:time |survey )?period|time(?: dim)?"
    r"|dim time|(?:survey )?date|(?:survey mid )?(?:calendar )?quarter|annee|ano|anio|jahr",
    "first_year": r"(?:start|first|from) ?(?:year|date)|(?:year|date|fieldwork) (?:start|from)",
    "last_year": r"(?:end|last|to) ?(?:year|date)|(?:year|date|fieldwork) (?:end|to)",
    "month": r"month|mois|mes|mwezi",
    "quarter": r"qtr|trimestre|robo",
    "first_age": r"age ?(?:min|start|from|low(?:er)?|lo)|(?:min(?:imum)?|start|lower) ?age",
    "last_age": r"age ?(?:max|end|to|high|upper|hi)|(?:max(?:imum)?|end|upper) ?age",
    "sex": r"(?:dim )?sex[eo]?|gender|genero|genre|jinsia",
    "age": r"(?:dim )?ages?(?: ?(?:group|bin|band|range|category))?(?: years)?|(?:tranche|groupe) d age"
    r"|idade|edad|umri",
    "heading": r"characteristic category",
    "group": r"(?:risk |target |population |sub ?)?group|(?:key |sub ?|study )?population|kp|groupe|grupo"
    r"|(?:background )?characteristics?|category|dimension|dim ?[123]|disaggregation|strat(?:um|a)"
    r"|residence|res type",
    "indicator": r"indicator|ind|gho|series|measure|outcome|variable|cause|disease|infection|indicateur|indicador",
    "unit": r"units?(?: of)?(?: measure(?:ment)?)?|metric|unite|unidade?",
    "statistic": r"statistic|stat|bound|quantile|estimate type",
    "source": r"(?:data )?source|survey|study|ref|reference|citation|authors?|enquete|fonte|fuente",
}
# Headings within a paper's table that introduce rows without changing whom or what they describe.
CHARACTERISTICS = (
    r"(?:by )?(?:age(?: groups?)?(?: \(?years\)?)?|sex|gender|(?:place of )?residence|education|wealth(?: quintile)?"
    r"|marital status|religion|total)"
)
# Evidence that a column counts people who were sampled, and that it does not.
SAMPLED = r"\b(?:test(?:ed|es|ados)|sample|obs\w*|n ?eff|effective|ess|amostra|muestra|unweighted|follow)"
OF_A_SURVEY = (
    r"surve[yi]|stud(?:y|ies)|sentinel|cohort|trial|enquete|etude|inquerito|estud[oi]|encuesta|utafiti|et al\b"
    r"|(?:dhs|phia|bbs|bss|ibba)\b|\b(?:ais|rds|anc)\b"
)
# People whose status was known before, so that they were not among those tested.
KNOWN_BEFORE = r"\b(?:know|already|previous|prior|existing|connu|deja|conocid|conhecid|previ[oa]|bekannt)"
TESTED_POSITIVE = r"pos|sero|events|^n$"
POPULATION_SIZE = r"\b(?:pop|population|people|persons|estimated)\b"
MODELLED = (
    r"\b(?:mode?l(?:l?ed|l?ing|e|o|s|ise\w*|ad[oa]s?)?|simulat\w+|projec(?:ted|tions?)|size estimates?|spectrum"
    r"|thembisa|optima|emod|epp|aem|gbd)\b"
)
# Parts of a population, whose figures lie on either side of the whole's as bounds do.
BREAKDOWNS = r"urba|rura|mjini|vijijini|poor|rich|north|south|east|west|nord|sud|norte|sul\b|target|previous|last"
# Columns that say where a figure came from, and so tell surveys apart but not people.
PROVENANCE = r"\b(?:dataset|database|method|found|duplicate|ethic)"
# Columns that differ between rows without making them different people.
BOOKKEEPING = r"\b(?:u?u?id|idx|gid|codes?|notes?|footnotes?|comments?|link|url|order|checked|updated|modified)\b"
