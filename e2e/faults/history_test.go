package faults

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

// absent is the value of a key that has no object. Any other value is an ETag.
const absent = "absent"

type outcome string

const (
	done    outcome = "done"
	refused outcome = "refused" // its condition did not hold
	unknown outcome = "unknown" // it may take effect at any later time, or never
)

// event is one read or write of one key. A delete writes absent.
type event struct {
	Client int    `json:"client"`
	Verb   string `json:"verb"`
	Key    string `json:"key"`
	Write  bool   `json:"write,omitempty"`
	Value  string `json:"value"`
	// If is the value that a write needs the key to have, or empty.
	If      string        `json:"if,omitempty"`
	Outcome outcome       `json:"outcome"`
	Began   time.Duration `json:"began"`
	Ended   time.Duration `json:"ended"`
}

func (e event) String() string {
	text := fmt.Sprintf("%s %.8s", e.Verb, e.Value)
	if e.If != "" {
		text += fmt.Sprintf(" if %.8s", e.If)
	}
	return text + ": " + string(e.Outcome)
}

// apply returns whether a key that has a value allows the event, and its next value.
func (e event) apply(value string) (allowed bool, next string) {
	holds := e.If == "" || e.If == value
	switch {
	case !e.Write:
		return e.Value == value, value
	case e.Outcome == refused:
		return !holds, value
	case holds:
		return true, e.Value
	}
	return e.Outcome == unknown, value
}

var register = porcupine.Model{
	Init:              func() any { return absent },
	Step:              func(value, e, _ any) (bool, any) { return e.(event).apply(value.(string)) },
	DescribeOperation: func(e, _ any) string { return e.(event).String() },
}

// withoutUnseen drops the failed writes of values that nobody saw, since each would
// double the search. Only a later refusal could have noticed one, so those go too.
func withoutUnseen(events []event) []event {
	seen := map[string]bool{}
	for _, e := range events {
		seen[e.If] = true
		seen[e.Value] = seen[e.Value] || !e.Write
	}
	unseen := func(e event) bool { return e.Outcome == unknown && !seen[e.Value] }
	first := time.Duration(math.MaxInt64)
	for _, e := range events {
		if unseen(e) {
			first = min(first, e.Began)
		}
	}
	return slices.DeleteFunc(slices.Clone(events), func(e event) bool {
		return unseen(e) || e.Outcome == refused && e.Ended >= first
	})
}

// violation is a key whose history is not linearizable, or took too long to decide.
type violation struct {
	key    string
	result porcupine.CheckResult
	search porcupine.LinearizationInfo
}

func checkHistory(events []event, waitTimeout time.Duration) []violation {
	byKey := map[string][]event{}
	var end time.Duration
	for _, e := range events {
		byKey[e.Key], end = append(byKey[e.Key], e), max(end, e.Ended)
	}
	var violations []violation
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		var operations []porcupine.Operation
		for _, e := range withoutUnseen(byKey[key]) {
			if e.Outcome == unknown {
				e.Ended = end + 1 // Taking effect last is the same as never.
			}
			operations = append(operations, porcupine.Operation{ClientId: e.Client, Input: e, Call: int64(e.Began), Return: int64(e.Ended)})
		}
		slices.SortFunc(operations, func(a, b porcupine.Operation) int { return cmp.Compare(a.Call, b.Call) })
		if result, search := porcupine.CheckOperationsVerbose(register, operations, waitTimeout); result != porcupine.Ok {
			violations = append(violations, violation{key, result, search})
		}
	}
	return violations
}
