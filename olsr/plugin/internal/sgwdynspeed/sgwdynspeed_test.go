package sgwdynspeed

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/olsr/plugin/internal/fakehost"
)

func TestSpeedsFollowTheFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "speed")
		host, _ := fakehost.Start(t, fakehost.Make(t, New, "speedFile", path, "speedFilePeriod", "2000"), fakehost.State{})
		for _, step := range []struct {
			text string
			want speeds
		}{
			{"# nothing yet\n", speeds{}},
			{"upstream=500\n", speeds{500, 0}},
			{"\ufeff  DownStream = 9000 # measured\r\n\r\nupstream=600", speeds{600, 9000}},
			{"upstream=fast\ndownstream=8000\n", speeds{600, 8000}},
			{"upstream=-1\ndownstream=320000001\n", speeds{600, 8000}},
			{"", speeds{600, 8000}},
			{"upstream=0\n", speeds{1, 8000}},
		} {
			if err := os.WriteFile(path, []byte(step.text), 0o644); err != nil {
				t.Fatal(err)
			}
			fakehost.Pass(2 * time.Second)
			if s := host.State(); (speeds{s.Uplink, s.Downlink}) != step.want {
				t.Errorf("after %q: %d up, %d down, want %v", step.text, s.Uplink, s.Downlink, step.want)
			}
		}
		if host.Logged("speed:1:") != 1 {
			t.Errorf("the log should name the bad line once:\n%s", host.State().Log)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add("upstream=128\ndownstream = 1024 # x\n")
	f.Fuzz(func(t *testing.T, text string) {
		s, err := parse("file", text)
		if s.up > maxSpeed || s.down > maxSpeed || err != nil && !strings.HasPrefix(err.Error(), "file:") {
			t.Errorf("got %v, %v", s, err)
		}
	})
}
