#!/bin/sh
# Makes the shipped network models again: train-networks.sh TRAIN_FOLDER WORK_FOLDER [hcd] [cid] [etd] [ethcd] [deep]
# TRAIN_FOLDER holds the public spectra that docs/models.md lists. Needs denovo-spark on the PATH.
# All but ethcd go on from the weights of release 0.1.0, which are taken from the git history.
set -e
shipped="$(cd "$(dirname "$0")/../denovo_spark/models/shipped" && pwd)"
data="$(cd "$1" && pwd)"
mkdir -p "$2" && cd "$2"
shift 2

HCD_CREDIT="PXD028735 through medbioinf/xcorrrs (BSD-3), model-labelled by a target-decoy search at 1% FDR. \
Test data of ms2ml, ms2pip, winnow, MetaPAL, ms2rescore (Apache-2.0), MetaMorpheus, protk (MIT) and GLEAMS (BSD), \
labelled by their authors or by Comet."
CID_CREDIT="The hcd model, fine-tuned on simulated CID and on its own spectra blurred to ion-trap resolution, \
and then on real spectra from mzSpecLib, ProteoWizard, ms-data-core-api, crux, PRIDE Inspector and \
MetaProteomeAnalyzer (Apache-2.0), labelled by NIST, PRIDE submitters and Comet."
ETD_CREDIT="Simulated spectra alone, with ion frequencies after Table A2 of UniNovo (Jeong, Kim and Pevzner 2013)."
ETHCD_CREDIT="Simulated spectra alone, of ETD and EThcD at high resolution."

# Puts a model of release 0.1.0 into the folder NAME-0.1.0.
released() {
    mkdir -p "$1-0.1.0"
    for file in model.json arrays.npz; do
        git -C "$shipped" show "a2b3492:denovo_spark/models/shipped/$1/$file" > "$1-0.1.0/$file"
    done
}

hcd() {
    released hcd
    denovo-spark train "$data"/hcd_*.mgf.gz --from hcd-0.1.0 --name hcd --epochs 4 --boost 'hcd_mixed*=4' \
        --fragment-tolerance 25ppm,0.01Da --credit "$HCD_CREDIT" --output hcd --overwrite
}

cid() {
    released cid
    denovo-spark train "$data"/cid_iontrap.mgf.gz --from cid-0.1.0 --name cid --epochs 12 \
        --fragment-tolerance 0.5Da --credit "$CID_CREDIT" --output cid --overwrite
}

etd() {
    released etd
    seed=4
    for enzyme in trypsin lys-c none; do
        denovo-spark simulate --fragmentation etd --enzyme $enzyme --count 2000 --seed $seed \
            --output etd-$enzyme --overwrite
        seed=$((seed + 1))
    done
    denovo-spark train etd-*/simulated.mgf --from etd-0.1.0 --name etd --epochs 1 --fragment-tolerance 0.5Da \
        --no-recalibrate --credit "$ETD_CREDIT" --output etd --overwrite
}

ethcd() {
    seed=11
    for enzyme in trypsin lys-c none; do
        for kind in etd-orbitrap ethcd; do
            denovo-spark simulate --fragmentation $kind --enzyme $enzyme --count 3000 --seed $seed \
                --output ethcd-$kind-$enzyme --overwrite
            seed=$((seed + 1))
        done
    done
    denovo-spark train ethcd-*/simulated.mgf --activation EThcD --fragment-tolerance 25ppm,0.01Da --name ethcd \
        --epochs 2 --no-recalibrate --credit "$ETHCD_CREDIT" --output ethcd --overwrite
}

# The decoder stays as released. Its ranker is fitted again, to the shipped hcd model.
deep() {
    released deep
    denovo-spark train "$data"/hcd_*.mgf.gz --scorer deep --from deep-0.1.0 \
        --name deep --epochs 0 --no-recalibrate --credit "$HCD_CREDIT" --output deep --overwrite
}

for name in "$@"; do
    "$name"
    mkdir -p "$shipped/$name"
    cp "$name/model.json" "$name/arrays.npz" "$shipped/$name"
done
