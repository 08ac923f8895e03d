package node

import (
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/olsr"
)

func TestWithholdingSilencesOtherOwners(t *testing.T) {
	internet := []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}
	var a announcements
	want := func(count int) {
		t.Helper()
		var core olsr.Config
		if a.apply(&core); len(core.HNA) != count {
			t.Errorf("announcing %v, want %d", core.HNA, count)
		}
	}
	a.added.set("lease", internet)
	want(1)
	a.withheld.set("health", internet)
	want(0)
	a.added.set("health", internet)
	want(1)
}

func TestInheritedAnnouncementsHoldUntilTheirOwnerSpeaks(t *testing.T) {
	internet := []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}
	a := announcements{inherited: savedAnnouncements{networksByOwner{"lease": internet}, networksByOwner{"health": internet}}}
	for _, step := range []struct {
		withheld []netip.Prefix
		want     int
	}{{nil, 0}, {[]netip.Prefix{}, 1}} {
		a.withheld.set("health", step.withheld)
		var core olsr.Config
		if a.apply(&core); len(core.HNA) != step.want {
			t.Errorf("after withholding %#v: announcing %v, want %d", step.withheld, core.HNA, step.want)
		}
	}
}
