package bgp

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/textfile"
)

func readPasswords(cfg *config.Config) (map[netip.Addr]string, error) {
	passwords := map[netip.Addr]string{}
	for _, n := range cfg.BGP.Neighbors {
		file := n.PasswordFile
		if file == "" {
			continue
		}
		if !filepath.IsAbs(file) {
			file = filepath.Join(filepath.Dir(cfg.File), file)
		}
		text, err := textfile.Read(file, 4096)
		password := strings.TrimSpace(text)
		if err == nil && (password == "" || len(password) > unix.TCP_MD5SIG_MAXKEYLEN || strings.Contains(password, "\n")) {
			err = fmt.Errorf("%s must hold one line of 1 to %d bytes", file, unix.TCP_MD5SIG_MAXKEYLEN)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: password_file of the neighbor %s: %w", cfg.File, n.Address, err)
		}
		passwords[n.Address] = password
	}
	return passwords, nil
}

// lock keeps a second speaker in this network namespace from removing the first one's routes.
func lock() (unlock func(), err error) {
	path := control.RunFile("olsdn-bgp", "lock")
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, fmt.Errorf("olsdn bgp needs root: %w", err)
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		file.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = errors.New("another olsdn bgp is running")
		}
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return func() {
		os.Remove(path)
		file.Close()
	}, nil
}
