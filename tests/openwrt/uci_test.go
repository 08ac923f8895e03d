package openwrt

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr/plugin/builtin"
)

func TestUCIReadsAsTheScriptWritesIt(t *testing.T) {
	needOpenWrt(t)
	for name, folder := range map[string]func(*testing.T) string{
		"own":    func(*testing.T) string { return "testdata" },
		"shared": func(t *testing.T) string { return labtest.Shared(t, "configs") },
	} {
		t.Run(name, func(t *testing.T) {
			files, err := filepath.Glob(filepath.Join(folder(t), "*.uci"))
			if len(files) == 0 {
				t.Fatalf("no UCI files: %v", err)
			}
			for _, file := range files {
				t.Run(filepath.Base(file), func(t *testing.T) { compareReadings(t, file) })
			}
		})
	}
}

// values returns the distinct words that a UCI file gives an option.
func values(uci, option string) []string {
	var words []string
	line := regexp.MustCompile(`(?m)^\s*(?:option|list)\s+'?` + option + `'?\s+'([^']*)'`)
	for _, match := range line.FindAllStringSubmatch(uci, -1) {
		words = append(words, strings.Fields(match[1])...)
	}
	slices.Sort(words)
	return slices.Compact(words)
}

// routerFor boots a router that has every interface and plugin that a file names.
func routerFor(t *testing.T, uci string) *router {
	spec, network := lab.Router{Name: "wrt", Kind: lab.None}, ""
	for i, logical := range values(uci, "interface") {
		device := fmt.Sprint("dev", i)
		spec.Interfaces = append(spec.Interfaces, lab.Interface{Name: device})
		network += staticInterface(logical, device, fmt.Sprintf("10.0.%d.1/32", i))
	}
	r := bootRouter(t, labtest.Start(t, lab.Scenario{Routers: []lab.Router{spec}}).Node("wrt"), network)
	for _, library := range values(uci, "library") {
		if strings.Contains(library, ".so") {
			r.write("/usr/lib/"+library, "")
		}
	}
	labtest.Sh(t, r.Node, fmt.Sprintf("cp %q %q", labtest.Program(t, "olsdn"), r.root+"/usr/bin/olsdn"))
	return r
}

func compareReadings(t *testing.T, file string) {
	uci, name := read(t, file), "olsrd"
	// Two of the files were written for older scripts, which chose the family
	// themselves. Today's copies IpVersion as it is, and olsrd then fails.
	uci = strings.Replace(uci, "'6and4'", "'4'", 1)
	if strings.Contains(file, "olsrd6") {
		name = "olsrd6"
		uci = regexp.MustCompile(`(?m)^config olsrd.*$`).ReplaceAllString(uci, "$0\n\toption IpVersion '6'")
	}
	r := routerFor(t, uci)
	r.write("/etc/config/"+name, uci)
	r.write("/etc/olsrd.conf", "Willingness 5\nInterface \"dev0\" {\n}\n") // for option config_file
	// Only the script is under test here: the files would have a daemon ping the Internet.
	r.sh("ln -sf /bin/true /usr/sbin/olsrd && /etc/init.d/" + name + " start")

	generated := "/var/etc/" + name + ".conf"
	if own := values(uci, "config_file"); len(own) > 0 {
		generated = own[0]
	}
	fromScript := r.sh("olsdn convert " + generated + " 2>/tmp/err || { cat /tmp/err; false; }")
	direct := r.sh("olsdn convert /etc/config/" + name + " 2>/tmp/err || { cat /tmp/err; false; }")
	if diff := cmp.Diff(settings(fromScript), settings(direct)); diff != "" {
		t.Errorf("settings differ (-script +direct):\n%s\nThe script wrote:\n%s", diff, r.sh("cat "+generated))
	}
}

// settings returns the lines of a YAML file, less its comments and the plugins' versions.
func settings(yaml string) []string {
	yaml = regexp.MustCompile(`\.so[.0-9]*:`).ReplaceAllString(yaml, ":")
	return slices.DeleteFunc(strings.Split(yaml, "\n"), func(line string) bool { return strings.HasPrefix(line, "#") })
}

func TestEveryBuiltInPluginHasAPlaceholder(t *testing.T) {
	root := t.TempDir()
	if out, err := exec.Command("../../configs/openwrt/layout", os.DevNull, root).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for _, plugin := range builtin.Known() {
		found, _ := filepath.Glob(filepath.Join(root, "usr/lib/olsrd_"+plugin.Name+".so.*"))
		if plugin.Lost == "" && len(found) != 1 {
			t.Errorf("%s has the placeholders %v", plugin.Name, found)
		}
	}
}
