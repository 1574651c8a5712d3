"""The number that each equation has in the paper, by its label in the LaTeX source.

An equation without a label is called by a neighbour's.
"""

_NUMBERS = {
    "eq:GHD": "2", "def:V_eff": "3", "def:q_alpha": "7", "map-to-hpg-line": "8", "map-to-hpg-box": "9",
    "hd-eq-f^0": "11", "en-aa": "12", "f-f^0-rela": "16", "hd-mapping": "17", "f_n-f^0-rela": "20", "f_n-eq": "21",
    "sol:euler-GHD-hr": "22", "eq:GHD-NS": "23", "def:q_p-q-m": "28", "mttP(z,v,t)": "29", "def:g^0-g": "30",
    "def:q-gm": "31", "f(X,V,t)-on-line": "36", "fhat": "41", "fhat-eu": "42", "sol:euler-micro": "43",
    "hd-transfrmtn": "44", "fhat-Ninf": "45", "f(X,V,t)-N-to-inf": "46", "fhat-Ninf-2": "47",
    "sol:beyond-Euler-2": "48", "Sigma_a^2": "49", "def:f(X,V,t)-tran-2": "50", "Theta": "51", "mttP_q": "52",
    "def:barg_{<}-barg_{>}": "53", "before f(x,v,t)-quenched-1/N": "54", "f(x,v,t)-quenched-1/N": "55",
    "Sigma_q^2": "56", "sol:beyond-Euler-q": "57", "X_t-tracer": "58", "propagator": "59", "def:barg_{<}": "60",
    "def:mcalP(n,m,t)-0": "62", "def:mcalP(n,m,t)": "63", "def:mcalP_lr(n,m,t)": "64", "def:charac-func": "65",
    "mcalP(n,m,t)-an": "66", "def:part-probs": "67", "before mfrkP-exact": "68", "mfrkP-exact": "69",
    "before P(Z)-gauss": "71", "P(Z)-gauss": "73", "mean-var-Z": "74", "before <Z>": "75, 76", "<Z>": "77",
    "Sigma-a^2": "78", "mcalP_lr-2": "79", "after mcalP_lr-2": "80, 81", "mfrkZ(alpha,t)-q": "82", "q_lr": "83",
    "P-q(Z)-gauss": "84", "q-mean-var-Z": "85", "Sigma-q^2": "86", "def:H_pm": "87", "mapp-z-Z": "92",
    "after mapp-z-Z": "94", "before def:P(Z,t|z_0)": "96", "def:P(Z,t|z_0)": "97", "eq:g(Z,t)": "101",
    "after eq:g(Z,t)": "103", "before g(Z,t)-1": "104", "g(Z,t)-1": "106", "<Z>(z)": "107", "g(Z,t)-2": "108",
    "z*(Z)": "109", "eq:mcalP(nr,nl,ns,t)": "111", "summP": "112", "eq-rhobackgrZtanalytic": "113",
    "eq:error-domain-wall": "115", "eq:error-domain-wall-PP": "116", "eq:error-domain-wall-PP-euler": "117",
    "derv:mttP-1": "A.2", "ex:mttP(z,v,t)": "A.5", "p^(s)_lr": "B.1", "p^(b)_lr": "B.2", "p^(b)_rl": "B.3",
    "appeq:mcalP(nr,nl,ns,t)": "B.4", "bbPmat": "C.1", "eq:dom-GHD-NS (a)": "D.2a", "eq:dom-GHD-NS (b)": "D.2b",
}  # fmt: skip
_IN_THE_TEXT = {
    "after mttP_q": "below (53)",
    "after sol:beyond-Euler-q": "below (57)",
    "after mfrkP-exact": "below (69)",
    "fig:scaling_collapse": "figure 8",
    "after eq:dom-GHD-NS": "below (D.2)",
}


def numbered(labels: str) -> str:
    """
    >>> numbered("fhat-eu, sol:euler-micro")
    '(42, 43)'
    """
    return _IN_THE_TEXT.get(labels) or f"({', '.join(_NUMBERS[label] for label in labels.split(', '))})"
