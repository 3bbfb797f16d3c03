"""The 132 parameters, as the authors ran them (github.com/FDA/SOURCE at commit a88ebf9, estimation run X8).

Here "fitted" means fitted by the authors, and "printed" that they took it from data or the literature. An
elasticity of 1e-06 is the lower end of their search, and in effect zero. "Pill disorder" covers classes R
and X unless it says "alone" or "with heroin".
"""

from compartmental import Parameter
from compartmental.language.vocabulary import ParameterSet, Provenance
from compartmental.models.fitted import POSTERIOR, shipped_draws

# The classes of disorder, g, and the medications, m.
CLASSES = {"R": "pill disorder alone", "X": "pill disorder with heroin", "H": "heroin disorder"}
MEDICATIONS = {"bup": "buprenorphine", "mmt": "methadone", "viv": "naltrexone"}


def _share(name: str, value: float, provenance: Provenance, meaning: str) -> Parameter:
    return Parameter(name, value, "share", provenance, meaning, upper=1)


def _divisor(name: str, value: float, unit: str, provenance: Provenance, meaning: str) -> Parameter:
    return Parameter(name, value, unit, provenance, meaning, lower=1e-9)


def _elasticity(name: str, value: float, meaning: str) -> Parameter:
    return Parameter(name, value, "elasticity", "fitted", meaning)


_CORRECTED = {"A": "active", "T": "on methadone", "E": "early remission", "S": "stable remission"}
_CORRECTIONS = {"R": (0.984126, 0.8, 0.8, 0.8), "X": (1.2, 0.8, 0.8, 0.8), "H": (0.8, 1.2, 1.2, 1.2)}

PARAMETERS = (
    # Entries and moves, under the conditions of 1999
    Parameter("a_div", 1_879_840, "people a year", "fitted", "Starting to misuse diverted pills"),
    Parameter("a_own", 0.0346416, "a year", "fitted", "Patients starting to misuse their prescription"),
    Parameter("a_her", 119_578, "people a year", "fitted", "Starting heroin without misusing pills"),
    Parameter("h_MN", 0.0133614, "a year", "fitted", "From pill misuse to heroin use"),
    Parameter("k_RX", 4.26793, "ratio", "fitted", "Taking up heroin with pill disorder, against misuse"),
    Parameter("h_MR", 0.029716, "a year", "fitted", "From pill misuse to pill disorder"),
    Parameter("h_NH", 0.05, "a year", "fitted", "From heroin use to heroin disorder"),
    Parameter("h_XH", 0.534512, "a year", "fitted", "From pill disorder with heroin to heroin disorder"),
    Parameter("q_M", 0.14317, "a year", "fitted", "Quitting pill misuse, net of returns"),
    Parameter("q_N", 0.5, "a year", "fitted", "Quitting heroin use, net of returns"),
    Parameter("q_NM", 0.0923572, "a year", "fitted", "From heroin use back to pills alone"),
    Parameter("q_XR", 0.102272, "a year", "fitted", "Dropping heroin, with a pill disorder"),
    Parameter("h_rem", 0.068, "a year", "printed", "Remission from untreated heroin disorder"),
    Parameter("k_rem", 1, "ratio", "fitted", "Remission from pill disorder, against heroin disorder"),
    Parameter("h_rel", 0.583015, "a year", "fitted", "Relapse to heroin disorder from early remission"),
    Parameter("k_rel", 0.137539, "ratio", "fitted", "Relapse to pill disorder, against heroin disorder"),
    _divisor("tau_stab", 9.74248, "years", "fitted", "Mean time for remission to become stable"),
    # Feedback
    _elasticity("si_div", 0.790187, "Social influence on misusing diverted pills"),
    _elasticity("si_her", 0.120815, "Social influence on starting with heroin"),
    _elasticity("si_MN", 1.78962, "Social influence on heroin after misuse"),
    _elasticity("si_RX", 1.95179, "Social influence on heroin after pill disorder"),
    _elasticity("si_MR", 1e-06, "Social influence on developing pill disorder"),
    _elasticity("si_H", 1e-06, "Social influence on developing heroin disorder"),
    _elasticity("pr_div", 0.555569, "Perceived risk, on misusing diverted pills"),
    _elasticity("pr_own", 0.565856, "Perceived risk, on misusing a prescription"),
    _elasticity("pr_her", 0.271356, "Perceived risk, on starting with heroin"),
    _elasticity("pr_esc", 0.92771, "Perceived risk, on heroin after pills"),
    _elasticity("pr_qM", 0.559232, "Perceived risk, on quitting pills"),
    _elasticity("pr_qN", 1e-06, "Perceived risk, on quitting heroin"),
    _elasticity("pr_qNM", 1e-06, "Perceived risk, on returning to pills alone"),
    _elasticity("pr_qXR", 1e-06, "Perceived risk, on dropping heroin with pill disorder"),
    _elasticity("av_div", 0.388347, "Pill availability, on misusing diverted pills"),
    _elasticity("av_MR", 1.21521, "Pill availability, on developing pill disorder"),
    _elasticity("av_qM", 1.04433, "Pill availability, on quitting pills"),
    _elasticity("hv_her", 1e-06, "Heroin availability, on starting with heroin"),
    _elasticity("hv_NH", 1e-06, "Heroin availability, on developing heroin disorder"),
    _elasticity("hv_qN", 1.46412, "Heroin availability, on quitting heroin"),
    _elasticity("rv_MN", 0.18897, "Relative pill availability, on heroin after misuse"),
    _elasticity("rv_RX", 1e-06, "Relative pill availability, on heroin after pill disorder"),
    _elasticity("rv_XH", 1.26477, "Relative pill availability, on developing heroin disorder"),
    Parameter("adf_RX", 1e-06, "per share", "fitted", "Abuse-deterrent pills, on heroin after pill disorder"),
    Parameter("w_nf", 0.1, "ratio", "assumed", "How much a survived overdose alarms, against a death"),
    _divisor("tau_up", 2, "years", "assumed", "Time for perceived risk to rise"),
    _divisor("tau_down", 20, "years", "assumed", "Time for perceived risk to fall"),
    # Overdose and naloxone
    Parameter("o_M", 0.001, "a year", "fitted", "Overdoses in pill misuse"),
    Parameter("o_R", 0.251252, "a year", "fitted", "Overdoses on pills, with a pill disorder"),
    Parameter("o_syn", 0.00722299, "a year", "fitted", "Overdoses on prescribed synthetics"),
    Parameter("o_H", 0.16737, "a year", "fitted", "Overdoses with heroin disorder, before fentanyl"),
    Parameter("k_oN", 0.25, "ratio", "fitted", "Overdoses in heroin use, against heroin disorder"),
    Parameter("k_fent", 2, "ratio", "fitted", "Overdoses if all heroin were fentanyl, against none"),
    _share("surv_rx", 0.973391, "fitted", "Surviving a pill overdose without help"),
    _share("k_surv_her", 0.980638, "fitted", "Surviving a heroin overdose, against pills"),
    _share("k_surv_fent", 0.735793, "fitted", "Surviving a fentanyl overdose, against heroin"),
    _share("p_wit", 0.764, "printed", "Overdoses that are witnessed"),
    _share("p_ems", 0.424, "printed", "Witnesses who call for help"),
    Parameter("nx_eff", 0.00034343, "per yearly kit per 100,000", "fitted", "Reach of naloxone kits"),
    _share("nx_share", 0.937116, "fitted", "Naloxone kits that go to people around heroin"),
    Parameter("d_med", 0.00017, "a year", "printed", "Overdose death of medical patients"),
    Parameter("k_od_bup", 0.295, "ratio", "printed", "Overdose on buprenorphine, against untreated"),
    Parameter("k_od_mmt", 0.295, "ratio", "printed", "Overdose on methadone, against untreated"),
    Parameter("k_od_viv", 0.439, "ratio", "printed", "Overdose on naltrexone, against untreated"),
    # Other deaths
    Parameter("mu_0", 0.00842, "a year", "printed", "Other death, without opioid use"),
    Parameter("mu_ud", 0.0143, "a year", "printed", "Other death, with an untreated disorder"),
    Parameter("k_mu_pat", 1.72, "ratio", "printed", "Other death of medical patients, against non-users"),
    Parameter("k_mu_bup", 0.54, "ratio", "printed", "Other death on buprenorphine, against untreated"),
    Parameter("k_mu_mmt", 0.37, "ratio", "printed", "Other death on methadone, against untreated"),
    Parameter("k_mu_viv", 0.926, "ratio", "printed", "Other death on naltrexone, against untreated"),
    # Treatment
    Parameter("seek", 0.493158, "a year", "fitted", "Seeking medication, with pill disorder"),
    Parameter("k_seek_H", 4.843, "ratio", "printed", "Seeking medication for heroin, against pills"),
    _share("loss_cost", 0.1214, "printed", "Treatment seekers stopped by cost"),
    _share("loss_other", 0.1616, "printed", "Treatment seekers stopped by other barriers"),
    _share("f_bup_rx", 0.625, "assumed", "Choosing buprenorphine, with pill disorder"),
    _share("f_mmt_rx", 0.15, "assumed", "Choosing methadone over naltrexone, with pill disorder"),
    _share("f_bup_H", 0.55, "assumed", "Choosing buprenorphine, with heroin disorder"),
    _share("f_mmt_H", 0.8, "assumed", "Choosing methadone over naltrexone, with heroin disorder"),
    _divisor("dur_bup", 0.61, "years", "printed", "Mean time on buprenorphine"),
    _divisor("dur_mmt", 1, "years", "printed", "Mean time on methadone"),
    _divisor("dur_viv", 0.22, "years", "printed", "Mean time on naltrexone"),
    _share("succ_max", 0.85, "assumed", "Success of very long treatment"),
    Parameter("succ_knot", 2.5, "years", "assumed", "Bend of the curve of treatment success"),
    _divisor("succ_kappa", 2.5, "ratio", "assumed", "Skew of the curve of treatment success"),
    Parameter("succ_lambda", 2, "a year", "assumed", "Slope of the curve of treatment success"),
    _divisor("tau_in", 0.083, "years", "printed", "Time to fill a treatment place"),
    Parameter("bup_base", 42, "people", "fitted", "The first prescriber's buprenorphine patients"),
    _divisor("bup_decay", 4.45e-05, "per prescriber", "fitted", "Fall-off in patients per prescriber"),
    Parameter("bup_t0", 2000, "year", "fitted", "When buprenorphine begins to spread"),
    _divisor("bup_tau", 11.5, "years", "fitted", "Mean time for buprenorphine to spread"),
    _share("util_mmt", 0.866, "printed", "Methadone places that can be filled"),
    _share("util_viv", 0.88, "printed", "Naltrexone places that can be filled"),
    # Pills: demand, in morphine milligram equivalents (MME), and the reformulation of OxyContin
    Parameter("use_M", 2000, "MME a year", "assumed", "Pills taken in misuse"),
    Parameter("use_N", 4000, "MME a year", "assumed", "Pills taken in heroin use, if any"),
    Parameter("use_R", 11_000, "MME a year", "assumed", "Pills taken in pill disorder alone"),
    Parameter("use_X", 18_000, "MME a year", "assumed", "Pills taken in pill disorder with heroin"),
    Parameter("use_H", 12_000, "MME a year", "assumed", "Pills taken in heroin disorder, if any"),
    _share("pill_N", 0.482073308785, "printed", "Taking pills too, in heroin use"),
    _share("pill_H", 0.647886133434, "printed", "Taking pills too, in heroin disorder"),
    Parameter("k_use_bup", 0.7, "ratio", "assumed", "Pills taken on buprenorphine, against untreated"),
    Parameter("k_use_mmt", 0.66, "ratio", "assumed", "Pills taken on methadone, against untreated"),
    Parameter("k_use_viv", 0.3, "ratio", "assumed", "Pills taken on naltrexone, against untreated"),
    Parameter("z_t0", 2010.75, "year", "printed", "When the street supply is disrupted"),
    _divisor("z_len", 0.25, "years", "assumed", "Length of the street supply's disruption"),
    Parameter("z_size", 0.45, "ratio", "assumed", "Size of the street supply's disruption"),
    _divisor("tau_z", 1.4, "years", "assumed", "Time for the street supply to recover"),
    Parameter("day", 0.00273973, "years", "derived", "One day"),
    # The state in 1999: counts from surveys, and fitted corrections to them
    Parameter("n0_M", 5_590_140.5, "people", "printed", "Misusing pills in 1999"),
    Parameter("n0_N", 356_879.472843, "people", "printed", "Using heroin without disorder in 1999"),
    Parameter("n0_R", 770_417.1, "people", "printed", "Active pill disorder alone in 1999"),
    Parameter("n0_X", 37_111.3857638, "people", "printed", "Active pill disorder with heroin in 1999"),
    Parameter("n0_H", 737_348.723705, "people", "printed", "Active heroin disorder in 1999"),
    Parameter("n0_mmt", 159_053.5, "people", "printed", "On methadone in 1999"),
    _share("f0_mmt_X", 0.0048, "printed", "Methadone patients of 1999 in pill disorder with heroin"),
    _share("f0_mmt_H", 0.96, "printed", "Methadone patients of 1999 in heroin disorder"),
    Parameter("e0_rx", 983_787, "people", "printed", "Early remission from pill disorder in 1999"),
    Parameter("e0_H", 212_971, "people", "printed", "Early remission from heroin disorder in 1999"),
    Parameter("s0_rx", 866_830, "people", "printed", "Stable remission from pill disorder in 1999"),
    Parameter("s0_H", 187_652, "people", "printed", "Stable remission from heroin disorder in 1999"),
    _share("f0_X", 0.0512, "printed", "Remitted pill disorder of 1999 that involved heroin"),
    Parameter("c_M", 1.14759, "ratio", "fitted", "1999 correction: pill misuse"),
    Parameter("c_N", 1.2, "ratio", "fitted", "1999 correction: heroin use"),
    *(
        Parameter(f"c_{part}_{g}", value, "ratio", "fitted", f"1999 correction: {CLASSES[g]}, {what}")
        for g, row in _CORRECTIONS.items()
        for (part, what), value in zip(_CORRECTED.items(), row, strict=True)
    ),
    # It acts on the data, and moves no flow.
    Parameter("redef", 0.440093, "ratio", "fitted", "Misuse added by the survey's wider question from 2015"),
)

LIKELIHOOD_NOTE = (
    "The likelihood is that of Lim et al. (2022). It counts each year's data 16 times, with errors of a size "
    "that they chose. On synthetic data its intervals are too narrow."
)
PARAMETER_SETS = (
    ParameterSet("published", "The authors' estimates", lambda region: [{}]),
    ParameterSet(
        POSTERIOR,
        "1,000 draws of our own from the posterior under the authors' likelihood, by chains that converged",
        lambda region: shipped_draws("source2022", region, POSTERIOR),
        (
            "The draws are our own sample of the posterior. They have seen no data after 2020, and their "
            "intervals miss the deaths recorded in each of 2021 to 2024.",
            LIKELIHOOD_NOTE,
        ),
    ),
)
