package dropin

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// forEachConfig runs a test on the project's own files, and on real meshes' files.
func forEachConfig(t *testing.T, extensions []string, test func(t *testing.T, file, text string)) {
	for name, prefix := range map[string]func(*testing.T) string{
		"own":  func(*testing.T) string { return "testdata/config_" },
		"real": func(t *testing.T) string { return labtest.Shared(t, "configs") + "/" },
	} {
		t.Run(name, func(t *testing.T) {
			var files []string
			for _, extension := range extensions {
				found, _ := filepath.Glob(prefix(t) + "*" + extension)
				files = append(files, found...)
			}
			if len(files) == 0 {
				t.Fatal("no files")
			}
			for _, file := range files {
				t.Run(filepath.Base(file), func(t *testing.T) {
					t.Parallel()
					text, err := os.ReadFile(file)
					labtest.Must(t, err)
					test(t, filepath.Base(file), string(text))
				})
			}
		})
	}
}

// savedAs holds the ways in which editors save a file. None moves a line.
var savedAs = map[string]func(string) string{
	"CRLF":            func(s string) string { return strings.ReplaceAll(strings.ReplaceAll(s, "\r\n", "\n"), "\n", "\r\n") },
	"BOM":             func(s string) string { return "\ufeff" + s },
	"Latin-1":         func(s string) string { return strings.ReplaceAll(s, "# ", "# K\xf6ln ") + "\n# Gr\xfc\xdfe\n" },
	"no last newline": func(s string) string { return strings.TrimRight(s, "\r\n") },
	"open comment":    func(s string) string { return s + "\n# Willingness 0" },
	"UTF-16": func(s string) string {
		var out []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + s)) {
			out = append(out, byte(unit), byte(unit>>8))
		}
		return string(out)
	},
}

// olsdn runs a command on a file with the given text, and returns its two outputs.
func olsdn(t *testing.T, command, file, text string) (stdout, stderr string) {
	t.Helper()
	stdout, stderr, err := tryOlsdn(t, command, file, text)
	if err != nil {
		t.Fatalf("olsdn %s %s: %v\n%s", command, file, err, stderr)
	}
	return stdout, stderr
}

func tryOlsdn(t *testing.T, command, file, text string) (stdout, stderr string, err error) {
	cmd := exec.Command(labtest.Program(t, "olsdn"), command, file)
	cmd.Dir = t.TempDir()
	labtest.Must(t, os.WriteFile(filepath.Join(cmd.Dir, file), []byte(text), 0o600))
	var out, errOut bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &errOut
	err = cmd.Run()
	return out.String(), errOut.String(), err
}

// converted returns the file as YAML. One that only names an absent file has none.
func converted(t *testing.T, file, text, warnings string) string {
	t.Helper()
	yaml, stderr, err := tryOlsdn(t, "convert", file, text)
	if absent := strings.Contains(warnings, "none of its settings is read"); absent != (err != nil) || absent != (yaml == "") {
		t.Fatalf("olsdn convert %s: %v\n%s%s", file, err, stderr, yaml)
	}
	return yaml
}

func TestConvertRefusesToLoseAnAbsentFilesSettings(t *testing.T) {
	yaml, stderr, err := tryOlsdn(t, "convert", "olsrd", "config olsrd\n\toption config_file 'gone.conf'\n")
	if err == nil || yaml != "" || !strings.Contains(stderr, `olsrd:2: config_file "gone.conf": cannot read`) {
		t.Errorf("got %v, %q and %q", err, yaml, stderr)
	}
}

func TestEveryConfigPassesCheckHoweverItIsSaved(t *testing.T) {
	forEachConfig(t, []string{".conf", ".uci"}, func(t *testing.T, file, text string) {
		verdict, warnings := olsdn(t, "check", file, text)
		if !strings.HasPrefix(verdict, file+": ok") {
			t.Errorf("check says %q", verdict)
		}
		yaml := converted(t, file, text, warnings)
		if yaml != "" {
			if again := converted(t, "converted", yaml, ""); again != yaml {
				t.Errorf("the YAML does not read back:\n%s", cmp.Diff(yaml, again))
			}
		}
		for name, save := range savedAs {
			_, gotWarnings := olsdn(t, "check", file, save(text))
			gotYAML := converted(t, file, save(text), warnings)
			if diff := cmp.Diff(warnings+yaml, gotWarnings+gotYAML); diff != "" {
				t.Errorf("%s changes the reading:\n%s", name, diff)
			}
		}
	})
}

func TestBadConfigStopsTheStart(t *testing.T) {
	n := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a")}).Node("a")
	for _, bad := range []struct{ file, text, want string }{
		{"olsrd.conf", "DebugLevel 0\n\nWillingness 9\n", `olsrd.conf:3: Willingness "9": want 0 to 7`},
		{"olsrd", "config olsrd\n\toption TosValeu 16\n", `olsrd:2: unknown option "TosValeu"; the nearest known one is TosValue`},
		{"olsdn.yaml", "olsr:\n  interfases: [wlan0]\n", `olsdn.yaml:2: unknown key "olsr.interfases"; the nearest known key is olsr.interfaces`},
		{"plugin.conf", "LoadPlugin \"olsrd_txtinfo.so.1.1\" {\nPlParam \"port\" \"high\"\n}\n", `plugin.conf:2: txtinfo: port "high"`},
	} {
		path := filepath.Join(n.Dir, bad.file)
		labtest.Must(t, os.WriteFile(path, []byte(bad.text), 0o600))
		for _, command := range [][]string{{"olsdnd", "-f", path, "-nofork"}, {"olsdnd", "-f", path}, {"olsdn", "check", path}} {
			labtest.Must(t, os.RemoveAll(filepath.Join(n.Dir, "bad.log")))
			p, err := n.Spawn("bad", command[0], command[1:]...)
			labtest.Must(t, err)
			exit, failed := errors.AsType[*exec.ExitError](p.Wait(labtest.Patience))
			if !failed || exit.ExitCode() != 1 || !strings.Contains(p.Log(), bad.want) {
				t.Errorf("%v ended with %v and said\n%s\nwant status 1 and\n%s", command, exit, p.Log(), bad.want)
			}
		}
	}
}
