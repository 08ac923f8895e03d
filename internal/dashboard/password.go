package dashboard

import (
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"unicode/utf8"

	"github.com/olsdn/olsdn/internal/textfile"
)

const (
	passwordFile    = "password.json"
	passwordVersion = 1
	minPassword     = 10  // characters
	maxPassword     = 256 // bytes
	// rounds follows OWASP's advice for PBKDF2 with SHA-256.
	rounds, maxRounds = 600_000, 10_000_000
)

// Folder holds the dashboard's password, and its certificate for HTTPS.
type Folder string

func (f Folder) path(name string) string { return filepath.Join(string(f), name) }

// passwordHash is the stored format.
type passwordHash struct {
	Version int    `json:"version"`
	Rounds  int    `json:"rounds"`
	Salt    string `json:"salt"`
	Key     string `json:"pbkdf2_sha256"`
}

func (h passwordHash) derive(password string) (string, error) {
	key, err := pbkdf2.Key(sha256.New, password, []byte(h.Salt), h.Rounds, sha256.Size)
	return hex.EncodeToString(key), err
}

func (h passwordHash) matches(password string) bool {
	key, err := h.derive(password)
	return err == nil && subtle.ConstantTimeCompare([]byte(key), []byte(h.Key)) == 1
}

// SetPassword takes effect in a running dashboard, and ends its sessions.
func (f Folder) SetPassword(password string) error { return f.setPassword(password, rounds) }

func (f Folder) setPassword(password string, rounds int) (err error) {
	if utf8.RuneCountInString(password) < minPassword || len(password) > maxPassword || !utf8.ValidString(password) {
		return fmt.Errorf("a password needs at least %d characters, and at most %d bytes of UTF-8", minPassword, maxPassword)
	}
	h := passwordHash{Version: passwordVersion, Rounds: rounds, Salt: rand.Text()}
	if h.Key, err = h.derive(password); err != nil {
		return err
	}
	data, _ := json.Marshal(h) // numbers and strings cannot fail
	return f.write(passwordFile, append(data, '\n'), 0o600)
}

func (f Folder) write(name string, data []byte, mode fs.FileMode) error {
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	_, err := textfile.WriteIfChanged(f.path(name), data, mode)
	return err
}

// CheckPassword returns an error if a password is set and cannot be used.
func (f Folder) CheckPassword() error {
	if _, err := f.password(); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (f Folder) password() (h passwordHash, err error) {
	if f == "" {
		return h, fs.ErrNotExist
	}
	path := f.path(passwordFile)
	text, err := textfile.Read(path, 4<<10)
	if err != nil {
		return h, err
	}
	switch err := json.Unmarshal([]byte(text), &h); {
	case err != nil:
		return h, fmt.Errorf("%s: %w", path, err)
	case h.Version != passwordVersion:
		return h, fmt.Errorf("%s: the version is %d, and this olsdn reads %d", path, h.Version, passwordVersion)
	case h.Rounds < 1 || h.Rounds > maxRounds || len(h.Key) != 2*sha256.Size:
		return h, fmt.Errorf("%s: it holds no password's hash", path)
	}
	return h, nil
}
