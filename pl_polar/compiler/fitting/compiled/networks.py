"""The search for few two-qubit Clifford gates that give each Pauli word in turn a single letter.

An attempt is greedy: each step takes the gate that shortens a chosen word and does most for the coming words. Later
attempts keep a growing part of the best attempt, and vary the rest. See docs/mathematics/rewriting.md.
"""

import numpy as np
from numba import types

from pl_polar.compiler.fitting.compiled.jit import INTEGER, INTEGER_TABLE, REAL, helper, kernel, whole
from pl_polar.compiler.fitting.compiled.words import (
    APPLIED,
    CLEARING,
    GATES,
    GROWTH,
    LOOKAHEAD,
    PROGRESS,
    SETTING,
    WAITING,
    WORK,
    Progress,
    Setting,
    add_clearing,
    apply_gate,
    copied,
    drop_qubit,
    finish_words,
    owned_letters,
    spanning_tree,
)

# No one way to weigh the choices suits all circuits, so each attempt draws a *habit*, which has these entries.
_LAYER_DISCOUNT = 0  # a word counts this much less for the square root of the words that must come before it
_ORDER_DISCOUNT = 1  # and this much less for each waiting word that the given circuit has before it
_TIDINESS = 2  # the weight of the gates that will be needed to close the circuit
_NOISE = 3
_FOCUS = 4  # a word counts less by this power of its size
_PATIENCE = 5  # a stabiliser is chosen as if it had this many more letters

_FRESH_SHARE = 0.2  # of the attempts, which start from nothing
_HOPELESS = 1.3  # the search ends if those attempts need this many times the gates to beat
_KEPT_SHARE = 0.6  # of the best habit's entries, in each later habit
_NEGLIGIBLE = 0.01


@helper
def _habit(rng: np.random.Generator) -> np.ndarray:
    draws = rng.random(8)
    order = 1 - 0.3 * draws[1] ** 2 if draws[6] < 0.7 else 1.0
    noise = 10 ** (2.7 * draws[3] - 3)
    return np.array(
        [0.3 + 0.7 * draws[0], order, 1.2 * draws[2] ** 2, noise, 1.5 * draws[4] * draws[7], 6 * draws[5] - 2]
    )


@helper
def _powers(habit: np.ndarray, qubits: int) -> np.ndarray:
    """The factors of a word's weight, by its blockers, by its place among the waiting words and by its size."""
    powers = np.zeros((3, max(LOOKAHEAD, qubits + 1)))
    powers[1, 0] = 1
    for k in range(LOOKAHEAD):
        powers[0, k] = habit[_LAYER_DISCOUNT] ** np.sqrt(k)
        powers[1, k] = powers[1, k - 1] * habit[_ORDER_DISCOUNT] if k else 1
    for size in range(1, qubits + 1):
        powers[2, size] = (2 / size) ** habit[_FOCUS]
    return powers


@helper
def _weigh(now: Progress, powers: np.ndarray, weights: np.ndarray) -> int:
    """Fill in the weights of the first waiting words, and return how many count."""
    for place in range(min(now.counts[WAITING], LOOKAHEAD)):
        if powers[1, place] < _NEGLIGIBLE:
            return place
        word = now.waiting[place]
        weights[place] = powers[0, now.blockers[word]] * powers[1, place] * powers[2, now.sizes[word]]
    return min(now.counts[WAITING], LOOKAHEAD)


@helper
def _letter_price(setting: Setting, now: Progress, word: int, qubit: int, partner: int) -> int:
    """On a graph, a letter that fills a gap between two others saves a gate."""
    for other in setting.neighbours[qubit]:
        if other >= 0 and other != partner and now.letters[other, word]:
            return -1
    return 1


@helper
def _take_best_gate(
    setting: Setting, now: Progress, habit: np.ndarray, weights: np.ndarray, allowed: np.ndarray
) -> bool:
    """``allowed[a, b]`` has a bit for each gate that may be taken, and is cleared."""
    letters, waiting = now.letters, now.waiting
    sums, scores = np.empty((2, 4, 4)), np.empty(GATES)
    lowest, best = np.inf, (-1, -1, -1)
    for a in range(len(letters)):
        for b in range(len(letters)):
            if not allowed[a, b]:
                continue
            sums[:], scores[:] = 0, 0
            if setting.neighbours.shape[1]:
                for place in range(len(weights)):
                    word = waiting[place]
                    if letters[a, word] or letters[b, word]:
                        sums[0, letters[a, word], letters[b, word]] += weights[place] * _letter_price(
                            setting, now, word, a, b
                        )
                        sums[1, letters[a, word], letters[b, word]] += weights[place] * _letter_price(
                            setting, now, word, b, a
                        )
            else:
                for place in range(len(weights)):
                    sums[0, letters[a, waiting[place]], letters[b, waiting[place]]] += weights[place]
            other_side = min(1, setting.neighbours.shape[1])
            for first in range(4):
                for second in range(4):
                    for gate in range(GATES):
                        scores[gate] += sums[0, first, second] * GROWTH[0, first, second, gate]
                        scores[gate] += sums[other_side, first, second] * GROWTH[1, first, second, gate]
            for owner in range(len(setting.owners)):
                add_clearing(setting, now, owner, a, b, habit[_TIDINESS], scores)
            for gate in range(GATES):
                if allowed[a, b] >> gate & 1:
                    score = scores[gate] + habit[_NOISE] * setting.rng.random()
                    if score < lowest:
                        lowest, best = score, (a, b, gate)
            allowed[a, b] = 0
            now.counts[WORK] += len(weights) * (2 + 2 * setting.neighbours.shape[1]) + 150
    now.counts[WORK] += len(letters) ** 2
    if best[0] < 0 or now.counts[APPLIED] == len(now.gates):
        return False
    apply_gate(setting, now, *best)
    return True


@helper
def _allow_shortening(setting: Setting, now: Progress, word: int, allowed: np.ndarray) -> None:
    """Allow the gates that take a letter from the word. A stabiliser must keep or get a letter on a known qubit."""
    letters, is_known = now.letters, setting.is_known
    is_stabiliser, on_known = setting.is_stabiliser[word], 0
    for qubit in range(len(letters)):
        on_known += is_known[qubit] and letters[qubit, word] > 0
    is_astray = is_stabiliser and not on_known
    for a in range(len(letters)):
        for b in range(0 if is_astray else a + 1, len(letters) if letters[a, word] else 0):
            first, second = letters[a, word], letters[b, word]
            if is_astray:
                for gate in range(GATES if is_known[b] and letters[b].any() else 0):
                    allowed[a, b] |= (GROWTH[1, first, second, gate] > 0) << gate
                continue
            for gate in range(GATES if second else 0):
                of_a, of_b = GROWTH[0, first, second, gate], GROWTH[1, first, second, gate]
                may_go = not is_stabiliser or on_known + of_a * is_known[a] + of_b * is_known[b] > 0
                allowed[a, b] |= (of_a + of_b < 0 and may_go) << gate


@helper
def _urgency(habit: np.ndarray, size: float, place: int) -> float:
    return size + (1 - habit[_ORDER_DISCOUNT]) * place


@helper
def _finish_all(setting: Setting, now: Progress, habit: np.ndarray, allowed: np.ndarray) -> bool:
    """Finish every word, where any pair may be joined."""
    powers, weights, urgencies = _powers(habit, len(allowed)), np.empty(LOOKAHEAD), np.empty(LOOKAHEAD)
    while now.counts[WAITING]:
        near, lowest = _weigh(now, powers, weights), np.inf
        for place in range(near):
            word = now.waiting[place]
            size = now.sizes[word] + habit[_PATIENCE] * setting.is_stabiliser[word]
            urgencies[place] = np.inf if now.blockers[word] else _urgency(habit, size, place)
            lowest = min(lowest, urgencies[place])
        for place in range(near):
            if urgencies[place] == lowest:
                _allow_shortening(setting, now, now.waiting[place], allowed)
        if not _take_best_gate(setting, now, habit, weights[:near], allowed):
            return False
    return True


@helper
def _close(setting: Setting, now: Progress, habit: np.ndarray) -> bool:
    """Return each owner's two words to that qubit, the cheapest owner first, where any pair may be joined."""
    owners, current = setting.owners, -1
    costs, scores, own = np.empty(len(owners)), np.empty(GATES), np.empty(GATES)
    while True:
        cheapest = -1
        for owner in range(len(owners)):
            costs[owner] = 0
            for qubit in owners:
                costs[owner] += CLEARING[int(qubit == owners[owner]), owned_letters(now, owner, qubit)]
            if costs[owner] and (cheapest < 0 or costs[owner] < costs[cheapest]):
                cheapest = owner
        if cheapest < 0:
            return True
        if now.counts[APPLIED] == len(now.gates):
            return False
        is_bound = current >= 0 and costs[current] > 0
        current = current if is_bound else cheapest
        lowest, best, lowest_of_any, best_of_any = np.inf, (-1, -1, -1), np.inf, (-1, -1, -1)
        for i in range(len(owners)):
            for j in range(i + 1, len(owners) if costs[i] else 0):
                a, b = owners[i], owners[j]
                if not costs[j] or (
                    is_bound and not (owned_letters(now, current, a) or owned_letters(now, current, b))
                ):
                    continue
                scores[:], own[:] = 0, 0
                add_clearing(setting, now, current, a, b, 1.0, own)
                for owner in range(len(owners)):
                    add_clearing(setting, now, owner, a, b, 1.0, scores)
                now.counts[WORK] += 4 * len(owners) + 50
                for gate in range(GATES):
                    score = scores[gate] + (0.4 if habit[_NOISE] < 0.1 else 0.9) * setting.rng.random()
                    if own[gate] < 0 and score < lowest:
                        lowest, best = score, (a, b, gate)
                    if scores[gate] <= -2 and not is_bound and score < lowest_of_any:
                        lowest_of_any, best_of_any = score, (a, b, gate)
        if best_of_any[0] >= 0:
            best, current = best_of_any, -1
        if best[0] < 0:
            return False
        apply_gate(setting, now, *best)


@helper
def _gather(
    setting: Setting,
    now: Progress,
    habit: np.ndarray,
    powers: np.ndarray,
    allowed: np.ndarray,
    parents: np.ndarray,
    word: int,
    root: int,
    root_axis: int,
) -> bool:
    """Take the word's letters from the leaves of a tree until one is left, at ``root`` unless that is −1.

    A gate on the root must have the axis ``root_axis`` there, unless that is 0.
    """
    letters, weights, degrees = now.letters, np.empty(LOOKAHEAD), np.zeros(len(parents), np.int64)
    is_link = (parents >= 0) & (parents != np.arange(len(parents)))
    for qubit in np.flatnonzero(is_link):
        degrees[qubit] += 1
        degrees[parents[qubit]] += 1
    while is_link.any():
        for child in range(len(parents) * 2):
            a, b = child // 2, parents[child // 2]
            leaf, other = (a, b) if child % 2 else (b, a)
            if is_link[a] and degrees[leaf] == 1 and leaf != root:
                first, second = letters[leaf, word], letters[other, word]
                for gate in range(GATES):
                    helps = GROWTH[0, first, second, gate] < 0 if second else GROWTH[1, first, second, gate] > 0
                    allowed[leaf, other] |= (helps and (other != root or root_axis in (0, gate % 3 + 1))) << gate
        if not _take_best_gate(setting, now, habit, weights[: _weigh(now, powers, weights)], allowed):
            return False
        leaf, other = now.gates[now.counts[APPLIED] - 1, :2]
        if not letters[leaf, word]:
            is_link[leaf if parents[leaf] == other else other] = False
            degrees[leaf] -= 1
            degrees[other] -= 1
    return True


@helper
def _finish_on_graph(setting: Setting, now: Progress, habit: np.ndarray, allowed: np.ndarray) -> bool:
    """Finish every rotation's word. The stabilisers wait, since a finished qubit could cut the graph."""
    qubits = len(allowed)
    powers, is_open, parents = _powers(habit, qubits), np.ones(qubits, np.bool_), np.empty(qubits, np.int64)
    while True:
        lowest, chosen, best = np.inf, -1, parents.copy()
        for place in range(min(now.counts[WAITING], LOOKAHEAD)):
            word = now.waiting[place]
            if (
                not now.blockers[word]
                and not setting.is_stabiliser[word]
                and _urgency(habit, now.sizes[word] - 1.0, place) < lowest
            ):
                ends = now.letters[:, word].copy()
                size = spanning_tree(setting, ends, int(ends.argmax()), is_open, parents) + setting.rng.random()
                now.counts[WORK] += 8 * qubits * now.sizes[word] + 200
                if _urgency(habit, size, place) < lowest:
                    lowest, chosen, best = _urgency(habit, size, place), word, parents.copy()
        if chosen < 0:
            return setting.is_stabiliser[now.waiting[: now.counts[WAITING]]].all()
        if not _gather(setting, now, habit, powers, allowed, best, chosen, whole(-1), whole(0)):
            return False


@helper
def _close_on_graph(setting: Setting, now: Progress, habit: np.ndarray, allowed: np.ndarray) -> bool:
    """Close the qubits one by one, each time the cheapest of those that leave the open qubits connected."""
    qubits, count = len(allowed), len(now.blockers)
    powers, is_open, parents = _powers(habit, qubits), np.ones(qubits, np.bool_), np.empty(qubits, np.int64)
    tidy = habit.copy()
    tidy[_TIDINESS] = 1
    while is_open.any():
        lowest, root, chosen = np.inf, -1, -1
        for qubit in range(qubits):
            if not is_open[qubit]:
                continue
            is_open[qubit] = False
            is_cut = (
                is_open.any()
                and spanning_tree(setting, is_open.astype(np.uint8), int(is_open.argmax()), is_open, parents) < 0
            )
            is_open[qubit] = True
            now.counts[WORK] += 8 * qubits**2 + 500
            if is_cut:
                continue
            own = count + 2 * np.searchsorted(setting.owners, qubit)
            for word in now.waiting[: now.counts[WAITING]] if setting.is_known[qubit] else np.array([own, own + 1]):
                if now.sizes[word]:
                    ends = now.letters[:, word] | now.letters[:, word if word < count else 2 * own + 1 - word]
                    cost = spanning_tree(setting, ends, qubit, is_open, parents) + 2 * setting.rng.random()
                    now.counts[WORK] += 8 * qubits * now.sizes[word] + 200
                    if cost < lowest:
                        lowest, root, chosen = cost, qubit, word
        axis = whole(0)
        for word in np.array([chosen] if chosen < count else [chosen, count + ((chosen - count) ^ 1)]):
            spanning_tree(setting, now.letters[:, word].copy(), root, is_open, parents)
            if not _gather(setting, now, tidy, powers, allowed, parents, word, root, axis):
                return False
            axis = whole(now.letters[root, word])
        if chosen < count:
            drop_qubit(now, root)
        is_open[root] = False
    return True


@helper
def _search(
    setting: Setting, base: Progress, to_beat: int, attempts: int, work: float, on_graph: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """Numba leaves out a branch that an argument of ``None`` rules out, which halves the time to compile."""
    finish_words(setting, base)
    gates, turns, is_found, rng = base.gates.copy(), base.turns, False, setting.rng
    best_habit, spent, allowed = _habit(rng), 0.0, np.zeros((len(base.letters), len(base.letters)), np.int64)
    for attempt in range(attempts):
        share = (max(attempt / attempts, spent / work) - _FRESH_SHARE) / (1 - _FRESH_SHARE)
        if share >= 1 or (share > 0 and (not is_found or len(gates) > _HOPELESS * to_beat + 2)):
            break
        while base.counts[APPLIED] < int(share * len(gates)):
            a, b, gate = gates[base.counts[APPLIED]]
            apply_gate(setting, base, a, b, gate)
        habit, now = _habit(rng), copied(base, len(gates))
        for entry in range(len(habit)):
            habit[entry] = best_habit[entry] if is_found and rng.random() < _KEPT_SHARE else habit[entry]
        if on_graph is None:
            is_done = _finish_all(setting, now, habit, allowed) and _close(setting, now, habit)
        else:
            is_done = _finish_on_graph(setting, now, habit, allowed) and _close_on_graph(setting, now, habit, allowed)
        spent += now.counts[WORK] - base.counts[WORK]
        if is_done:
            gates, turns, best_habit, is_found = now.gates[: now.counts[APPLIED]].copy(), now.turns, habit, True
    return gates, turns


_SIGNATURE = types.UniTuple(INTEGER_TABLE, 2)(SETTING, PROGRESS, INTEGER, INTEGER, REAL)


@kernel(_SIGNATURE)
def search(
    setting: Setting, start: Progress, to_beat: int, attempts: int, work: float
) -> tuple[np.ndarray, np.ndarray]:
    """The ``gates`` and ``turns`` of the best attempt. If none succeeds, ``gates`` is as long as that of ``start``."""
    return _search(setting, start, to_beat, attempts, work, None)


@kernel(_SIGNATURE)
def search_on_graph(
    setting: Setting, start: Progress, to_beat: int, attempts: int, work: float
) -> tuple[np.ndarray, np.ndarray]:
    """As :func:`search`, with every gate on an edge."""
    return _search(setting, start, to_beat, attempts, work, True)
