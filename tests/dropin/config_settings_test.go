package dropin

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// refusedByOlsrd has an obsolete keyword, and a script that is not there.
var refusedByOlsrd = []string{"ninux-ipv6-2009.conf", "olsrd-ferry.conf"}

var (
	pluginBlock  = regexp.MustCompile(`(?ms)^[ \t]*LoadPlugin.*?^[^#\n]*}`)
	lockFile     = regexp.MustCompile(`(?m)^(\s*LockFile\s+)"[^"]*"`)
	smartGateway = regexp.MustCompile(`(?m)^(\s*SmartGateway\s+)yes`)
	ipcNet24     = regexp.MustCompile(`(?m)^(\s*Net\s+[\d.]+)/24`)
	ipVersion6   = regexp.MustCompile(`(?m)^\s*IpVersion\s+6`)
)

// tame keeps a file's settings and makes it fit to run anywhere. Its plugins
// would write /etc/hosts and run commands, and are not part of /config.
// olsrd needs an interface, and an IPIP module for SmartGateway.
func tame(t *testing.T, conf string) string {
	conf = pluginBlock.ReplaceAllString(conf, "")
	conf = lockFile.ReplaceAllString(conf, `$1"/run/own.lock"`)
	conf = smartGateway.ReplaceAllString(conf, "${1}no")
	// A debug build of olsrd crashes on a slash there.
	conf = ipcNet24.ReplaceAllString(conf, "$1 255.255.255.0")
	if regexp.MustCompile(`(?m)^[^#\n]*LoadPlugin`).MatchString(conf) {
		t.Fatal("a plugin is left in the file")
	}
	return conf + fmt.Sprintf("\nInterface \"wlan0\" {}\nLoadPlugin %q {}\n", labtest.OlsrdPlugin(t, "jsoninfo"))
}

func TestSameSettingsAsOlsrd(t *testing.T) {
	t.Parallel()
	forEachConfig(t, []string{".conf"}, func(t *testing.T, file, text string) {
		compareSettings(t, text, slices.Contains(refusedByOlsrd, file))
	})
}

func TestSameFlagsAsOlsrd(t *testing.T) {
	t.Parallel()
	compareSettings(t, "DebugLevel 2\nLinkQualityAging 0.5\n",
		false, strings.Fields("-d 0 -lql 0 -lqa 0.2 -lqnt 0.5 -T 0.1 -delgw -pidfile /run/pid -i one two wlan0")...)
}

// compareSettings runs both daemons in turn on one file.
func compareSettings(t *testing.T, conf string, refused bool, args ...string) {
	n := labtest.Start(t, lab.Scenario{
		IPv6:  ipVersion6.MatchString(conf),
		Links: lab.Links("a-b"),
		Routers: []lab.Router{
			{Name: "a", Kind: lab.Olsrd, WholeConf: tame(t, conf), Args: args, Manual: true},
			{Name: "b", Kind: lab.None},
		},
	}).Node("a")
	want := reportedSettings(t, n)
	if (want == nil) != refused {
		t.Fatalf("olsrd refuses the file: %v, want %v", want == nil, refused)
	}
	n.Router.Kind = lab.OLSR
	got := reportedSettings(t, n)
	if got == nil {
		t.Fatal("olsdnd refuses the file")
	}
	if !refused {
		labtest.Must(t, want.diff(got))
	}
}

// reportedSettings starts the daemon, asks it, and ends it. It returns nil if the daemon does not start.
func reportedSettings(t *testing.T, n *lab.Node) observation {
	labtest.Must(t, n.Start())
	defer n.Kill()
	settings := observation{}
	labtest.Eventually(t, labtest.Patience, func() error {
		if !n.Daemon().Running() {
			settings = nil
			return nil
		}
		config, err1 := askPort(n, jsoninfoPort, "/config\n")
		interfaces, err2 := askPort(n, jsoninfoPort, "/interfaces\n")
		// The rest of that answer is the state of the devices.
		var answer struct {
			Interfaces []struct {
				Name                   string
				InterfaceConfiguration json.RawMessage
			}
		}
		if err := errors.Join(err1, err2, json.Unmarshal([]byte(interfaces), &answer)); err != nil {
			return err
		}
		if !strings.Contains(config, "olsrPort") || len(answer.Interfaces) == 0 || answer.Interfaces[0].InterfaceConfiguration == nil {
			return fmt.Errorf("no settings in %q and %q", config, interfaces)
		}
		// One value a line, so that a difference is easy to find.
		settings["/config"] = strings.ReplaceAll(normalize(config), ",", ",\n")
		settings["/interfaces"] = strings.ReplaceAll(fmt.Sprintf("%s", answer.Interfaces), ",", ",\n")
		return nil
	})
	return settings
}
