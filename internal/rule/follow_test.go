package rule

import (
	"slices"
	"testing"
)

func TestLongerThanOverwritesWhatTheRegisterHeld(t *testing.T) {
	rules := []Rule{
		{Actions: []Action{Load(4, 1), LongerThan(1294, 4)}, Goto: 1},
		{Key: Key{Table: 1, Match: Match{}.With(4, 0)}},
		{Key: Key{Table: 1, Match: Match{}.With(4, 1)}},
	}
	if met := Follow(Packet{}, 0, slices.Values(rules)); !slices.EqualFunc(met, rules[:2], Rule.Equal) {
		t.Errorf("a short packet met %+v", met)
	}
}
