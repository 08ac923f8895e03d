package secure

import (
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
)

func TestLimitOfPeers(t *testing.T) {
	a, b := pair(t)
	heard(a, b)
	other, rose := newRouter(t, "10.1.0.0", sharedKey, epoch), limittest.Watch(t, "secure_peers")
	for range maxPeers {
		other.env.MainAddr = other.env.MainAddr.Next()
		b.open(other.seal(hello))
	}
	if !heard(a, b) {
		t.Error("the established neighbour is lost")
	}
	rose(1)
}
