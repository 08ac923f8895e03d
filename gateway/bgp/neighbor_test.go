package bgp

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	gobgp "github.com/osrg/gobgp/v3/pkg/log"
)

// GoBGP keeps stale routes for ever if the new session brings no End-of-RIB.
func TestStaleRoutesEndThoughTheSessionIsBack(t *testing.T) {
	now := time.Now()
	n := &neighbor{up: true, trustedUntil: now.Add(time.Second)}
	later := now.Add(time.Minute)
	if !n.counts(now, true) || n.counts(later, true) || !n.counts(later, false) {
		t.Error("want a stale route to count only within the restart time, and a fresh one always")
	}
}

func TestAFailedDialIsExplained(t *testing.T) {
	var l libraryLog
	neighbor := netip.MustParseAddr("192.0.2.1")
	if l.GetLevel() < gobgp.DebugLevel {
		t.Fatal("GoBGP would not tell")
	}
	l.Debug("failed to connect", gobgp.Fields{"Key": neighbor.String(), "Error": errors.New("setsockopt: protocol not available")})
	if got := l.whyNoSession(neighbor); got != "setsockopt: protocol not available" {
		t.Errorf("got %q", got)
	}
	l.Info("Peer Up", gobgp.Fields{"Key": neighbor.String()})
	if got := l.whyNoSession(neighbor); got != "" {
		t.Errorf("after a session: %q", got)
	}
}
