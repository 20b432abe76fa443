package faults

import (
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

func TestTheCheckerTellsGoodHistoriesFromBad(t *testing.T) {
	read := func(value string) event { return event{Value: value, Outcome: done} }
	write := func(value string, o outcome) event { return event{Write: true, Value: value, Outcome: o} }
	swap := func(from, to string, o outcome) event { return event{Write: true, If: from, Value: to, Outcome: o} }
	slow := func(e event) event { e.Ended = time.Hour; return e }
	other := func(e event) event { e.Key = "other"; return e }
	for _, c := range []struct {
		name string
		good bool
		// Each ends before the next begins, unless it is slow.
		events []event
	}{
		{"overwrite and delete", true, []event{read(absent), write("a", done), write("b", done), read("b"), write(absent, done), read(absent)}},
		{"keys are apart", true, []event{write("a", done), other(write("b", done)), read("a")}},
		{"reads during a write", true, []event{write("a", done), slow(write("b", done)), read("a"), read("b")}},
		{"a failed write never lands", true, []event{write("a", done), write("b", unknown), read("a")}},
		{"a failed write lands late", true, []event{write("a", unknown), write("b", done), read("b"), read("a")}},
		{"a failed write causes a refusal", true, []event{write("a", done), write("b", unknown), swap("a", "c", refused)}},
		{"a failed write meets a condition", true, []event{write("a", unknown), swap("a", "b", done), read("b")}},
		{"a stale read", false, []event{write("a", done), write("b", done), read("a")}},
		{"a read goes back", false, []event{write("a", done), slow(write("b", done)), read("b"), read("a")}},
		{"a lost write", false, []event{write("a", done), read(absent)}},
		{"a lost write among failed ones", false, []event{write("a", unknown), write("b", done), write("c", unknown), read(absent)}},
		{"a lost delete", false, []event{write("a", done), write(absent, done), read("a")}},
		{"a value that nobody wrote", false, []event{read("a")}},
		{"a failed write lands twice", false, []event{write("a", unknown), read("a"), write("b", done), read("a")}},
		{"a refused write lands", false, []event{write("a", done), swap(absent, "b", refused), read("b")}},
		{"a refusal without cause", false, []event{write("a", done), swap("a", "b", refused)}},
		{"two winners", false, []event{slow(swap(absent, "a", done)), swap(absent, "b", done)}},
	} {
		for i := range c.events {
			e := &c.events[i]
			e.Began, e.Ended = time.Duration(2*i), max(e.Ended, time.Duration(2*i+1))
		}
		violations := checkHistory(c.events, 0)
		if rejected := len(violations) == 1 && violations[0].result == porcupine.Illegal; rejected == c.good {
			t.Errorf("%s: rejected is %v", c.name, rejected)
		}
	}
}
