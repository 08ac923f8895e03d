package daemon

import (
	"context"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

func TestOnlyALastingSilenceIsAHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var silent atomic.Bool
		var hangs atomic.Int32
		go watch(t.Context(), func(ctx context.Context) error {
			if silent.Load() {
				<-ctx.Done()
			}
			return ctx.Err()
		}, func() { hangs.Add(1) })
		time.Sleep(lookInterval / 2)
		for i := range 10 {
			silent.Store(i%2 == 0)
			time.Sleep((hungLooks - 1) * lookInterval)
		}
		if hangs.Load() != 0 {
			t.Fatal("a slow router was taken for a hung one")
		}
		silent.Store(true)
		time.Sleep((hungLooks + 1) * lookInterval)
		if hangs.Load() != 1 {
			t.Fatalf("a hang was reported %d times", hangs.Load())
		}
	})
}

func TestDeadmanSignals(t *testing.T) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGUSR1)
	defer signal.Stop(signals)
	timer, err := newDeadman(unix.SIGUSR1, time.Millisecond)
	if err != nil {
		t.Fatal(err)
	}
	defer timer.close()
	select {
	case <-signals:
	case <-time.After(time.Minute):
		t.Fatal("no signal came")
	}
}

func TestAProcessThatIsStoppedAgainAsItThawsThawsAgain(t *testing.T) {
	const asChild = "TEST_STOP_TWICE"
	if os.Getenv(asChild) != "" {
		for _, a := range thaws(time.Second) {
			if _, err := newDeadman(a.signal, a.delay); err != nil {
				t.Fatal(err)
			}
		}
		runtime.LockOSThread() // so that each stop holds before the call returns
		for range 2 {
			if err := unix.Tgkill(os.Getpid(), unix.Gettid(), unix.SIGSTOP); err != nil {
				t.Fatal(err)
			}
		}
		return
	}
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	child := exec.CommandContext(ctx, os.Args[0], "-test.run", t.Name())
	child.Env = append(os.Environ(), asChild+"=1")
	if output, err := child.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
}
