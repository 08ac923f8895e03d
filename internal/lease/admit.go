package lease

import (
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

var leasesFull = limit.New("leases")

// Admit says why a lease, new or changed, may not stand beside those that are stored.
// Its errors tell nothing of another's lease but that there is one.
func Admit(v store.View, r Record, now time.Time) error {
	others := slices.DeleteFunc(All(v, now), func(o Record) bool { return o.ID == r.ID })
	if r.Owner != "" {
		if err := checkQuota(QuotaOf(v, r.Owner), r, ownedBy(others, r.Owner), now); err != nil {
			return err
		}
	}
	trees := 0
	for _, o := range others {
		if err := r.conflict(o); err != nil {
			return err
		}
		if o.Multicast() {
			trees++
		}
	}
	switch {
	case leasesFull.If(len(others) >= api.MaxLeases):
		return rest.NoCapacity.Errorf("the controller holds %d flows, and no more", api.MaxLeases)
	case r.Multicast() && leasesFull.If(trees >= api.MaxTrees):
		return rest.NoCapacity.Errorf("the controller holds %d multicast flows, and no more", api.MaxTrees)
	}
	return nil
}

func ownedBy(all []Record, owner string) []Record {
	return slices.DeleteFunc(slices.Clone(all), func(r Record) bool { return r.Owner != owner })
}

// conflict keeps one owner from changing how another's packets are treated.
func (r Record) conflict(o Record) error {
	mine, theirs, same := r.Key(), o.Key(), r.Owner == o.Owner
	other := "another's flow"
	if same || r.Owner == "" {
		other = "the flow " + o.ID
	}
	switch {
	case !r.Meets(o):
	case r.Multicast() && r.Src == o.Src && r.Dst == o.Dst:
		return rest.Conflict.Errorf("%s sends from %v to this group at that time", other, r.Src)
	case mine == theirs, !same && overlap(mine, theirs):
		return rest.Conflict.Errorf("%s has these packets at that time", other)
	case !same && overlap(mine, theirs.Reverse()) && r.Priority != o.Priority:
		return rest.Conflict.Errorf("%s has the replies to these packets, with another priority, and both directions get the same", other)
	case r.SharesPath(o) && r.Routing != o.Routing && (r.overruledBy(o) || o.overruledBy(r)):
		return rest.Conflict.Errorf("%s has UDP between these hosts, by another routing policy, and it all takes one path", other)
	}
	return nil
}

// overruledBy reports whether r names a routing policy, and o may lead the path that they share.
func (r Record) overruledBy(o Record) bool { return r.Routing != "" && !r.Start.Before(o.Start) }
