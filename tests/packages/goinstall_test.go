//go:build packages

package packages

import "testing"

// A clone of the last commit stands in for the public repository. Git may use
// no other protocol, and the libraries come from this machine's module cache.
func TestGoInstallFromGit(t *testing.T) {
	dir := t.TempDir()
	sh(t, `git init -q --bare -b main "$DIR/olsdn"
		git push -q "$DIR/olsdn" HEAD:refs/heads/main
		export GOPROXY="file://$(go env GOMODCACHE)/cache/download,$(go env GOPROXY)" GONOPROXY=github.com/olsdn GOSUMDB=off
		export GOFLAGS="$(go env GOFLAGS) -modcacherw" GOMODCACHE="$DIR/modules" GOBIN="$DIR/bin"
		export GIT_ALLOW_PROTOCOL=file GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$DIR/.insteadOf" GIT_CONFIG_VALUE_0=https://github.com/olsdn/
		cd "$DIR"
		CGO_ENABLED=0 go install github.com/olsdn/olsdn/cmd/olsdn@latest`, "DIR="+dir)
	checkLabRunsAlone(t, dir+"/bin")
}
