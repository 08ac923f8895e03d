package labtest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
)

// ours builds each of the project's programs at most once.
var ours = map[string]func() (string, error){
	"olsdnd": sync.OnceValues(func() (string, error) { return build("olsdnd") }),
	"olsdn":  sync.OnceValues(func() (string, error) { return build("olsdn") }),
}

func find(program string) (string, error) {
	if built := ours[program]; built != nil {
		return built()
	}
	return lab.FindProgram(program)
}

// build leaves the program in the checkout's bin folder, where the next test
// package finds it up to date. OLSDN_BIN names a folder of ready ones instead.
func build(program string) (string, error) {
	if dir := os.Getenv("OLSDN_BIN"); dir != "" {
		return filepath.Abs(filepath.Join(dir, program))
	}
	root, err := checkout()
	if err != nil {
		return "", err
	}
	lock, err := os.Open(filepath.Join(root, "cmd"))
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", err
	}
	path := filepath.Join(root, "bin", "test", program)
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path, "./cmd/"+program)
	cmd.Dir = root
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", program, err, output)
	}
	return path, nil
}

var checkout = sync.OnceValues(func() (string, error) {
	dir, err := os.Getwd()
	for ; err == nil && dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("the test does not run inside the checkout")
})

// Root returns the top folder of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	root, err := checkout()
	Must(t, err)
	return root
}

// Program returns the path of a program. It builds olsdnd and olsdn, and skips the test if another is missing.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := find(name)
	if ours[name] == nil && err != nil {
		t.Skipf("SKIPPED: %s is not installed", name)
	}
	Must(t, err)
	return path
}

// Olsrd returns the path of real olsrd, or skips the test.
func Olsrd(t testing.TB) string {
	t.Helper()
	path, err := lab.FindProgram("olsrd")
	if err != nil {
		t.Skip("SKIPPED: this needs real olsrd. Set OLSRD to the folder it was built in.")
	}
	return path
}

// OlsrdPlugin returns the library of a real plugin such as "jsoninfo", for LoadPlugin, or skips the test.
func OlsrdPlugin(t testing.TB, name string) string {
	t.Helper()
	for _, dir := range []string{filepath.Join(filepath.Dir(Olsrd(t)), "lib", name), "/usr/local/lib", "/usr/lib", "/usr/lib/olsrd"} {
		if found, err := filepath.Glob(filepath.Join(dir, "olsrd_"+name+".so*")); err == nil && len(found) > 0 {
			return found[0]
		}
	}
	t.Skipf("SKIPPED: olsrd's %s plugin is not built", name)
	return ""
}

// Shared returns a path in the folder of outside data beside the checkout, or skips the test.
func Shared(t testing.TB, elem ...string) string {
	t.Helper()
	path := filepath.Join(append([]string{Root(t), "..", "shared"}, elem...)...)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("SKIPPED: this needs outside data: %v", err)
	}
	return path
}
