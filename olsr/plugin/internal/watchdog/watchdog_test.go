package watchdog

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/olsr/plugin/internal/fakehost"
)

func TestFileStopsWhenTheCoreDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path, start := filepath.Join(t.TempDir(), "alive"), time.Now().Unix()
		host, _ := fakehost.Start(t, fakehost.Make(t, New, "file", path, "interval", "30"), fakehost.State{})
		expect := func(seconds int64) {
			t.Helper()
			if got, _ := os.ReadFile(path); string(got) != fmt.Sprintf("%d\n", start+seconds) {
				t.Fatalf("file holds %q, want the time %d s after %d", got, seconds, start)
			}
		}
		expect(0)
		fakehost.Pass(70 * time.Second)
		expect(60)
		host.Change(func(s *fakehost.State) { s.Stuck = true })
		fakehost.Pass(10 * time.Minute)
		expect(60)
		host.Change(func(s *fakehost.State) { s.Stuck = false })
		fakehost.Pass(20 * time.Second)
		expect(690)
	})
}

func TestUnwritableFileIsLoggedOnceAndRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "late", "alive")
		host, _ := fakehost.Start(t, fakehost.Make(t, New, "file", path), fakehost.State{})
		fakehost.Pass(time.Minute)
		if n := host.Logged("cannot write"); n != 1 {
			t.Errorf("logged %d times", n)
		}
		if err := os.Mkdir(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		fakehost.Pass(5 * time.Second)
		if _, err := os.Stat(path); err != nil {
			t.Error(err)
		}
	})
}
