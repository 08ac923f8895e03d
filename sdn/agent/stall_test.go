package agent

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestAHungAgentIsRestartedAndThenUndone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p pulse
		var restarts, undos atomic.Int32
		defer p.watch(func() { restarts.Add(1) }, func() { undos.Add(1) })()
		after := func(d time.Duration, wantRestarts, wantUndos int32) {
			t.Helper()
			time.Sleep(d)
			if restarts.Load() != wantRestarts || undos.Load() != wantUndos {
				t.Fatalf("%d restarts and %d undos, want %d and %d", restarts.Load(), undos.Load(), wantRestarts, wantUndos)
			}
		}
		time.Sleep(stallLook / 2)
		for _, wait := range []time.Duration{0, buildLimit, 0} {
			p.beat(wait)
			after(wait+stallLimit-stallLook, 0, 0)
		}
		after(stallLook, 1, 0)
		after(stallLimit, 1, 1)
		after(time.Hour, 1, 1)
		p.beat(0)
		after(stallLimit, 2, 1)
	})
}
