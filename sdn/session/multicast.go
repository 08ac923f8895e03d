package session

import (
	"maps"
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
)

func (t table) applyBranches(u *api.Update) {
	for _, id := range u.DropTrees {
		delete(t.branches, id)
		t.journal.touchAll()
	}
	for _, b := range u.Branches {
		if _, known := t.branches[b.Tree]; b.Valid() && (known || len(t.branches) < api.MaxBranches) {
			t.branches[b.Tree] = b
			t.journal.touchAll()
		}
	}
}

func (t table) sortedBranches() (list []api.Branch) {
	for _, id := range slices.Sorted(maps.Keys(t.branches)) {
		list = append(list, t.branches[id])
	}
	return list
}
