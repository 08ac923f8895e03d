package dropin

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// What is said twice, or in a second file, is settled by the order of olsrd's lists.
func TestSameRepeatsAsOlsrd(t *testing.T) {
	t.Parallel()
	routers := append([]lab.Router{{Name: "a", Kind: lab.Olsrd, Manual: true, Args: []string{"-f", "second.conf"}}}, lab.Routers(lab.OLSR, "b c d")...)
	l := labtest.Start(t, lab.Scenario{Routers: routers, Links: lab.Links("a-b a-c a:wlan1-d"), Fast: true})
	a := l.Node("a")
	a.Router.WholeConf = fmt.Sprintf(`
		RtTableDefault112 RtTableDefaultPriority 2147483647
		LoadPlugin %[1]q { PlParam "requesttimeout" "2000" } LoadPlugin %[2]q {} LoadPlugin %[1]q { PlParam "cachetimeout" "0" }
		InterfaceDefaults { LinkQualityMult default 0.5 LinkQualityMult default 0.6 LinkQualityMult %[3]s 0.1 LinkQualityMult %[3]s 0.2 }
		Interface "wlan0" {}
		Interface "wlan1" { LinkQualityMult %[4]s 0.3 }
		Interface "wlan1" { LinkQualityMult %[4]s 0.4 }
	`, labtest.OlsrdPlugin(t, "jsoninfo"), labtest.OlsrdPlugin(t, "txtinfo"), l.Node("b").Addr, l.Node("d").Addr)
	labtest.Must(t, os.WriteFile(filepath.Join(a.Dir, "second.conf"), []byte("Interface \"absent0\" {}\n"), 0o600))

	want := settledRepeats(t, a)
	a.Router.Kind = lab.OLSR
	if got := settledRepeats(t, a); got != want {
		t.Errorf("olsdnd has\n%s\nand olsrd\n%s", got, want)
	}
}

func settledRepeats(t *testing.T, n *lab.Node) string {
	type link struct {
		RemoteIP       string
		LossMultiplier int
	}
	var answer struct {
		Config struct {
			MainIP  string
			RtTable struct{ DefaultPriority int64 }
		}
		Interfaces []struct{ Name string }
		Plugins    []struct{ Plugin string }
		Links      []link
	}
	labtest.Must(t, n.Start())
	defer n.Kill()
	labtest.Eventually(t, labtest.Patience, func() error {
		if !n.Daemon().Running() {
			t.Fatal("the daemon refuses the files")
		}
		if err := labtest.JSONInfo(n, "/config/interfaces/plugins/links", &answer); err != nil || len(answer.Links) < 3 {
			return fmt.Errorf("%d links (%w)", len(answer.Links), err)
		}
		return nil
	})
	slices.SortFunc(answer.Links, func(a, b link) int { return strings.Compare(a.RemoteIP, b.RemoteIP) })
	return fmt.Sprintf("%+v", answer)
}
