#!/bin/sh
# Makes the shipped network models again: train-networks.sh TRAIN_FOLDER WORK_FOLDER [hcd] [cid] [etd]
# TRAIN_FOLDER holds the public spectra that docs/models.md lists. Needs denovo-spark on the PATH.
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

hcd() {
    denovo-spark train "$data"/hcd_*.mgf.gz --name hcd --epochs 12 --boost 'hcd_mixed*=4' \
        --fragment-tolerance 25ppm,0.01Da --credit "$HCD_CREDIT" --output hcd --overwrite
}

cid() {
    denovo-spark simulate --fragmentation cid --derive-from "$data"/hcd_hye_0.mgf.gz "$data"/hcd_mixed.mgf.gz \
        --output cid-blurred --overwrite
    denovo-spark simulate --fragmentation cid --count 8000 --output cid-simulated --overwrite
    denovo-spark train cid-blurred/simulated.mgf cid-simulated/simulated.mgf --activation CID --from hcd \
        --fragment-tolerance 0.5Da --name cid-pretrained --epochs 1.5 --output cid-pretrained --overwrite
    denovo-spark train "$data"/cid_iontrap.mgf.gz --from cid-pretrained --name cid --epochs 5 \
        --credit "$CID_CREDIT" --output cid --overwrite
}

etd() {
    seed=1
    for enzyme in trypsin lys-c none; do
        denovo-spark simulate --fragmentation etd --enzyme $enzyme --count 8000 --seed $seed \
            --output etd-$enzyme --overwrite
        seed=$((seed + 1))
    done
    denovo-spark train etd-*/simulated.mgf --name etd --epochs 3.6 --credit "$ETD_CREDIT" --output etd --overwrite
}

for name in "$@"; do
    "$name"
    mkdir -p "$shipped/$name"
    cp "$name/model.json" "$name/arrays.npz" "$shipped/$name"
done
