from functools import partial

import numpy as np

from songkin.engine.match.fitted import fitted
from songkin.engine.match.passage import PairEvidence
from songkin.engine.match.verdict import Background, Judge
from songkin.engine.match.word_evidence import fitted_word_model, word_gains


def test_words_never_lower_the_probability_of_a_pair_in_doubt():
    random, judge = np.random.default_rng(0), Judge(fitted().odds, 500)
    for _ in range(300):
        pair, lookups = PairEvidence(random.normal(3, 2)), [partial(Background, one) for one in random.uniform(1, 4, 2)]
        (gain,) = word_gains(random.exponential(3, 1) ** 2, np.zeros(1), fitted_word_model())
        with_words, without = (judge.judge(pair, lookups, word_gain=one).probability for one in (gain, 0))
        assert gain >= 0 and (with_words >= without or not 0.1 < without < 0.999)


def test_a_text_counts_for_a_family_but_not_for_a_crowd_with_other_music():
    def gaining(by_music, by_words_alone):
        standings = np.repeat([9.0, 0.5], [by_music, by_words_alone])
        return np.count_nonzero(word_gains(np.full(len(standings), 50.0), standings, fitted_word_model()))

    assert (gaining(0, 3), gaining(0, 12), gaining(18, 12)) == (3, 0, 30)
