"""
Topics in text
==============

Non-negative matrix factorization (NMF) of word counts finds topics: groups of words
that occur together. This example finds how many topics a collection has, lists their
words, and describes new documents by them.
"""

# %%
# The documents
# -------------
# They are generated, so that the right answer is known. Each has 60 words from a
# mixture of six subjects, and from common words that belong to none. Some words, such
# as "bank" and "star", belong to two subjects.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline

from skpursuit import GreedyNMF
from skpursuit.plotting import ComponentsDisplay, ValidationDisplay

# sphinx_gallery_thumbnail_number = 2

subjects = [
    "bank loan market price rate stock profit tax debt trade fund score",
    "match goal team coach league score season player cup pitch keeper star",
    "star planet orbit moon rocket telescope comet launch galaxy probe crew rate",
    "river fish bank flood boat water bridge rain valley lake reed salt",
    "oven flour butter salt sauce recipe onion stock pan sugar cup fish",
    "song band guitar album pitch concert singer drum tour player bridge score",
]
rng = np.random.default_rng(0)
words = np.array([subject.split() for subject in subjects])
common = ["the", "a", "of", "and", "to", "in", "is", "it", "that", "was", "for", "on"]
frequencies = 1 / np.arange(2, 14)
frequencies /= frequencies.sum()


def write_document():
    subject = rng.choice(6, 60, p=rng.dirichlet(np.full(6, 0.15)))
    text = words[subject, rng.choice(12, 60, p=frequencies)]
    return " ".join(np.where(rng.random(60) < 0.4, rng.choice(common, 60), text))


documents = [write_document() for _ in range(600)]
print(documents[0][:75], "...")

# %%
# Finding the topics
# ------------------
# The vectorizer counts the words, and drops the common ones. The Kullback-Leibler loss
# suits counts; after ``TfidfVectorizer``, keep the default loss. The counts stay
# sparse. With no ``n_components`` given, the fit takes the number of topics that best
# predicts held-out counts.
vectorizer = CountVectorizer(stop_words="english")
nmf = GreedyNMF(beta_loss="kullback-leibler")
pipeline = make_pipeline(vectorizer, nmf).fit(documents)

display = ValidationDisplay.from_estimator(nmf)
display.ax_.set_xlabel("Number of topics")
plt.show()

# %%
# Real collections seldom have so clear a minimum, since topics divide into subtopics.
# The fit then warns, and you set ``n_components`` to the level of detail that you need.
#
# Reading the topics
# ------------------
# ``summary`` lists each topic's fraction of all counts, and its most frequent words.
vocabulary = vectorizer.get_feature_names_out()
nmf.summary(feature_names=vocabulary, n_top=5)

# %%
# A topic is a row of ``components_``, with a weight for each word.
display = ComponentsDisplay.from_estimator(nmf, feature_names=vocabulary, max_bars=6)
for number, ax in enumerate(display.axes_):
    ax.set_title(f"Topic {number}", fontsize="medium")
display.figure_.supxlabel("Weight of the word", fontsize="medium")
plt.show()

# %%
# New documents
# -------------
# ``transform`` gives the amount of each topic in a document. An amount times the sum of
# its topic is the number of words that the topic explains. The other words of a
# sentence decide which topic "bank" counts for.
new = [
    "The bank raised the rate on the loan",
    "The flood swept a boat onto the bank",
    "The band sang a song for the team and its coach",
]
top_words = vocabulary[np.argsort(-nmf.components_)[:, :2]]
names = [", ".join(pair) for pair in top_words]
n_words = pipeline.transform(new) * nmf.components_.sum(axis=1)
pd.DataFrame(n_words, index=new, columns=names).round(1)
